"""Giving the references the band and the phase of the EEG.

``raw.filter()`` skips EOG channels, some amplifiers filter or delay them differently,
and the Info tells neither. Its filter settings are therefore only tried, and what they
leave unexplained is estimated from the samples.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import mne
import numpy as np
from scipy import ndimage

from .._logging import quiet
from .._typing import Array, Indices, Mask
from ..kernels import transfer
from ..kernels.filters import apply_taps, lowpass_taps
from ..kernels.linear import explained_power, principal_components
from ..kernels.resampling import RATE
from ..kernels.stretches import by_stretch, lengths, places_in_groups
from ..kernels.transfer import IDENTITY, Transfer

UNDER_MAINS = 35.0  # Hz; a low-pass here stops 50 and 60 Hz
SLOW_HIGHPASS = 1.25  # Hz; a filter up to here is too long to apply within epochs
PLAIN_HIGHPASS = 0.3  # Hz; a lower one is left to the drift model
MIN_SECONDS = 15.0  # less tells too little of how a lead relates to the EEG

_LOWPASS_MARGIN = 1.3  # the references keep this much more than the EEG's band
_MIN_STRETCH = 6.0  # s, in which a slow high-pass can be judged
_RELEASED_HIGHPASSES = (0.3, 0.5, 1.0)  # Hz; what releases up to 0.2 tried
_HIGHPASS_GAIN = 1.02  # in explained power, for a high-pass to be taken
_LOWPASS_LOSS = 0.998  # a low-pass that the EEG really has had costs less than this
_MAX_COMPONENTS = 20  # of the EEG, to follow a lead with
_RAMP = 0.5  # s, over which the data fade toward a break for their spectra
# A correction must cut what the EEG does not explain of a lead to this share of itself
# (on leads that need none, a delay leaves over 0.95 of it, and a filter over 0.7),
_DELAY_MISFIT, _FILTER_MISFIT = 0.8, 0.6
_MIN_IMPROVEMENT = 0.005  # by at least this share of the lead's power,
_MAX_MISFIT = 0.5  # and to no more than this.


class Filters(NamedTuple):
    """What is applied to the references."""

    lowpass: float  # Hz; for all of them
    highpass: float = 0.0  # Hz; MNE's default filter, for the real leads
    transfers: Sequence[Transfer] = ()  # one for each real lead, or none

    def taps(self, sfreq: float, n_eog: int, n_refs: int) -> list[Array]:
        """Return the filter of each reference."""
        low = lowpass_taps(sfreq, self.lowpass)
        band = np.convolve(mne_highpass(sfreq, self.highpass), low)
        own = [np.convolve(band, one.taps(sfreq)) for one in self.transfers]
        return (own or [band] * n_eog) + [low] * (n_refs - n_eog)


@lru_cache(maxsize=32)
def mne_highpass(sfreq: float, l_freq: float) -> Array:
    """Return the taps of MNE's default high-pass, or the identity for 0."""
    if not 0 < l_freq < sfreq / 2:
        return np.ones(1)
    with quiet():
        return mne.filter.create_filter(None, sfreq, l_freq, None)


def lowpass_edge(eeg_lowpass: float, wanted: float | None) -> float:
    """Return the references' half-amplitude frequency, just past the EEG's if lower."""
    return np.inf if wanted is None else min(wanted, _LOWPASS_MARGIN * eeg_lowpass)


def filtered(x: Array, taps: Sequence[Array], breaks: Indices) -> Array:
    """Apply a filter of its own to each row, within each stretch."""
    out = np.empty(x.shape)
    for row, own in enumerate(taps):
        out[row] = by_stretch(partial(apply_taps, taps=own), x[row], breaks)
    return out


class Matcher:
    """Compares references with the EEG, both as in a recording's excerpt."""

    def __init__(self, eeg: Array, good: Mask, breaks: Indices) -> None:
        self._eeg, self._good, self._breaks = eeg * good, good, breaks
        self._lengths = lengths(breaks, good.size)

    def _explained(self, refs: Array, taps: Array, use: Mask) -> float:
        """Return the power of the EEG that the filtered references explain."""
        refs = filtered(refs * self._good, [taps] * len(refs), self._breaks)
        return explained_power(self._eeg, refs * use)

    def has_lowpass(self, refs: Array, declared: float) -> bool:
        """Tell whether the EEG may have had a low-pass that its Info declares.

        For an EDF, MNE reports the lowest of any channel, such as the respiration's.
        """
        taps = lowpass_taps(RATE, _LOWPASS_MARGIN * declared)
        if taps.size == 1:
            return True
        scores = [self._explained(refs, x, self._good) for x in (taps, np.ones(1))]
        return scores[0] >= _LOWPASS_LOSS * scores[1]

    def highpass(self, leads: Array, declared: float, as_released: bool) -> float:
        """Return the declared high-pass, if the EEG has had it and not the leads."""
        candidates, use = {declared}, self._good
        if declared <= SLOW_HIGHPASS:
            candidates = {max(declared, PLAIN_HIGHPASS)} if declared else set()
            candidates.update(_RELEASED_HIGHPASSES if as_released else ())
            use = use & np.repeat(self._lengths >= _MIN_STRETCH * RATE, self._lengths)
        if not (candidates and use.any()):
            return 0.0
        scores = {
            l_freq: self._explained(leads, mne_highpass(RATE, l_freq), use)
            for l_freq in [0.0, *sorted(candidates)]
        }
        scores[0.0] *= _HIGHPASS_GAIN
        return max(scores, key=scores.__getitem__)

    @cached_property
    def _components(self) -> Array:
        """The EEG's principal components, as many as the data can determine."""
        count = min(int(self._good.sum() / RATE), _MAX_COMPONENTS)
        return principal_components(self._eeg, max(count, 1))

    def corrected(self, lead: Array, correction: Transfer) -> Array:
        """Apply a correction to a lead."""
        taps = correction.taps(RATE)
        return filtered((lead * self._good)[None], [taps], self._breaks)[0] * self._good

    def _slopes(self, x: Array) -> Array:
        inside = self._good[1:] & self._good[:-1]
        inside[self._breaks - 1] = False
        return np.diff(x) * inside

    @cached_property
    def _slope_components(self) -> Array:
        return principal_components(self._slopes(self._components), _MAX_COMPONENTS)

    def _misfit(self, lead: Array, correction: Transfer) -> Array:
        """Return the share of a corrected lead that the EEG does not explain.

        There are two: of its power, which filters affect most, and of its slopes'
        power, which a delay affects most.
        """
        lead = self.corrected(lead, correction)
        pairs = (lead, self._components), (self._slopes(lead), self._slope_components)
        return np.array(
            [1 - np.sum((eeg @ x) ** 2) / (x @ x or 1.0) for x, eeg in pairs]
        )

    def _best(
        self, lead: Array, first: Transfer, others: Sequence[Transfer]
    ) -> tuple[Transfer, float]:
        """Return the last correction that is clearly better than those before it.

        Also returns the misfit that it leaves.
        """
        best, misfit = first, self._misfit(lead, first)
        for other in others:
            left = self._misfit(lead, other)
            ratio = _FILTER_MISFIT if other.is_filter else _DELAY_MISFIT
            clear = np.minimum(ratio * misfit, misfit - _MIN_IMPROVEMENT)
            if np.any(left < clear.clip(max=_MAX_MISFIT)) and left.sum() < misfit.sum():
                best, misfit = other, left
        return best, float(misfit.sum())

    def transfers(self, leads: Array, known: Sequence[Transfer] = ()) -> list[Transfer]:
        """Return each lead's correction: none, a ``known`` one, or one estimated here.

        A simpler one is preferred, and so is one that another lead plainly needs.
        """
        candidates = [[one] for one in known] or [[] for _ in leads]
        if self._good.sum() >= MIN_SECONDS * RATE:
            found = transfer.estimate(leads, self._components, self._taper(), RATE)
            for own, one in zip(candidates, found, strict=True):
                own += [IDENTITY._replace(delay=one.delay), one]
        alone = [
            self._best(lead, IDENTITY, own)
            for lead, own in zip(leads, candidates, strict=True)
        ]
        needed = [pair for pair in alone if not pair[0].is_identity]
        if not needed:
            return [IDENTITY] * len(leads)
        # The lead that the EEG follows best gives the most precise estimate.
        shared, chosen = min(needed, key=lambda pair: pair[1])[0], []
        for lead, own in zip(leads, candidates, strict=True):
            helps = (
                self._misfit(lead, shared).sum() < self._misfit(lead, IDENTITY).sum()
            )
            start = shared if helps else IDENTITY
            chosen.append(self._best(lead, start, own)[0])
        return chosen

    def _taper(self) -> Array:
        """Return weights that fall smoothly to zero at breaks and bad samples."""
        stretch, age = places_in_groups(self._lengths)
        sizes = self._lengths[stretch]
        distance = np.minimum(age, sizes - 1 - age) + 0.5
        if not self._good.all():
            distance = np.minimum(distance, ndimage.distance_transform_edt(self._good))
        ramp = np.minimum(_RAMP * RATE, sizes / 2)
        return np.sin(np.pi / 2 * np.minimum(distance / ramp, 1.0)) ** 2

"""How much brain signal a cleaning took, judged without a truth."""

from collections.abc import Callable, Mapping

import mne
import numpy as np

from .._checks import check_number
from .._docs import fill_doc
from .._logging import log_level
from .._typing import Array, EOGSpec, Inst, Picks
from .pair import DRIFT, Pair, ratio
from .truth import decibels

_BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
}
_WELCH_WINDOW_S = 1.0  # short, to fit between events

# The bursts that `signal_survival` adds.
_BURST_HZ = 6.0
_BURST_HALF_S = 0.3
_BURST_INTERVAL_S = 2  # where there are no blinks to put them on
_BURST_HEIGHT = 3  # times the seed channel's RMS; such a burst is just visible
_PATTERN_BAND_HZ = (5.0, 13.0)  # theta and alpha, which give them their scalp pattern
_FZ = np.array([0.0, 0.09, 0.105])  # in the head frame, m


@fill_doc
def quiet_change(
    before: Inst,
    after: Inst,
    *,
    fmin: float = 4.0,
    picks: Picks = None,
    eog: EOGSpec = None,
) -> float:
    """Return how much the EEG was changed away from blinks and saccades.

    Parameters
    ----------
    %(pair)s
    fmin : float
        Changes count from this frequency in hertz up to 40, because the eyes cause
        slow ones between events too. From 0.5 to 20.
    %(picks_eog)s

    Returns
    -------
    changed : float
        The RMS of the change over that of the EEG, on all channels: 0 where nothing
        was touched and 1 where everything was erased. NaN with no quiet time.
    """
    check_number("fmin", fmin, 0.5, 20)
    return change_when_quiet(Pair.of(before, after, picks, eog), fmin)


@fill_doc
def band_power_change(
    before: Inst,
    after: Inst,
    *,
    bands: Mapping[str, tuple[float, float]] | None = None,
    picks: Picks = None,
    eog: EOGSpec = None,
) -> dict[str, float]:
    """Return the change of power in each band, away from blinks and saccades.

    Parameters
    ----------
    %(pair)s
    bands : dict | None
        The lower and upper edge in hertz of each band, by name. By default, delta
        (1-4), theta (4-8), alpha (8-13) and beta (13-30).
    %(picks_eog)s

    Returns
    -------
    change : dict
        In dB by band, over all channels; negative where power was lost. NaN for a
        band above the Nyquist frequency, or with no quiet time.
    """
    for name, (low, high) in (bands or {}).items():
        check_number(f"The lower edge of {name!r}", low, 0)
        check_number(f"The upper edge of {name!r}", high, low, above=True)
    return band_change(Pair.of(before, after, picks, eog), bands or _BANDS)


@fill_doc
def signal_survival(
    inst: Inst,
    clean: Callable[[Inst], Inst],
    *,
    picks: Picks = None,
    eog: EOGSpec = None,
) -> float:
    """Return how much of an added brain-like signal survives a cleaning.

    The signal is a 6 Hz burst of 0.6 s on every blink, or every two seconds if there
    are none. Its scalp pattern is that of the recording's own theta and alpha
    activity around Fz, so it has the right reference and reaches the EOG leads as
    real brain activity does.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The recording before cleaning. It is not changed.
    clean : callable
        Takes a recording and returns it cleaned, such as a fitted cleaner's
        ``transform``. It is called twice, with and without the signal.
    %(picks_eog)s

    Returns
    -------
    kept : float
        The fraction of the signal's amplitude that comes through; 1 is best. NaN
        where no burst fits, or with no quiet time.
    """
    if not callable(clean):
        raise TypeError(
            "clean must be a function of a recording, such as "
            f"LMS().fit(raw).transform; got {type(clean).__name__}."
        )
    pair = Pair.of(inst, inst, picks, eog)
    return Probe(pair).survival(pair.against(clean(inst.copy())), clean)


def change_when_quiet(pair: Pair, fmin: float = 4.0) -> float:
    """Compute `quiet_change` for a pair."""
    before, after = pair.scaled
    change, size = (quiet_energy(pair, x, fmin).sum() for x in (after - before, before))
    return float(np.sqrt(ratio(change, size)))


def quiet_energy(pair: Pair, data: Array, fmin: float) -> Array:
    """Return each channel's energy above a frequency, away from the events."""
    fast = pair.highpass(data, fmin)
    fast[:, ~pair.quiet] = 0
    return np.einsum("ct,ct->c", fast, fast)


def band_change(
    pair: Pair, bands: Mapping[str, tuple[float, float]] = _BANDS
) -> dict[str, float]:
    """Compute `band_power_change` for a pair."""
    freqs, before, after = pair.spectra(pair.quiet, seconds=_WELCH_WINDOW_S)
    before, after = (np.sum(psd / pair.scales**2, axis=0) for psd in (before, after))
    change = {}
    for name, (low, high) in bands.items():
        inside = (freqs >= low) & (freqs < high)
        change[name] = decibels(after[inside].sum(), before[inside].sum())
    return change


class Probe:
    """The bursts of `signal_survival`, made once for any number of cleanings."""

    def __init__(self, pair: Pair) -> None:
        info = pair.inst.info
        # The bursts must reach the EOG leads too, and these may be typed EEG or misc.
        others = mne.pick_types(info, eeg=True, eog=True, misc=True, exclude=[])
        extra = [info["ch_names"][index] for index in others]
        self.names = list(dict.fromkeys(pair.ch_names + extra))
        self.pattern = self._pattern(pair)
        self.wave = self._wave(pair)

    def survival(self, pair: Pair, clean: Callable[[Inst], Inst]) -> float:
        """Return the fraction kept; ``pair`` holds the cleaning without the bursts."""
        if not (self.wave.any() and self.pattern.any()):
            return np.nan
        survived = pair.against(clean(self._add_to(pair.inst))).after - pair.after
        # Regress that on the bursts, filtered and scaled as the pair's data are.
        pattern = self.pattern[: len(survived)] / pair.scales[:, 0]
        wave = pair.highpass(pair.bridge(self.wave[None].copy()), DRIFT)[0]
        product = pattern @ (survived @ wave / pair.scales[:, 0])
        return float(product / (pattern @ pattern * (wave @ wave)))

    def _pattern(self, pair: Pair) -> Array:
        """Regress every channel on a seed channel near Fz, at the quiet times."""
        band = pair.read_band(self.names, *_PATTERN_BAND_HZ)[:, pair.quiet]
        scored = band[: len(pair.scales)] / pair.scales
        distance = np.linalg.norm(pair.positions - _FZ, axis=1)
        if np.isfinite(distance).any():
            seed = scored[np.nanargmin(distance)]
        else:  # the channel that shares most with the others
            seed = scored[np.argmax(np.abs(scored @ scored.T).sum(axis=1))]
        if not seed.any():
            return np.zeros(len(band))
        return _BURST_HEIGHT * band @ seed / np.sqrt(len(seed) * (seed @ seed))

    @staticmethod
    def _wave(pair: Pair) -> Array:
        """Return the bursts' time course: one on each blink, or at even intervals."""
        wave = np.zeros(len(pair.good))
        trials = pair.windows(pair.events.blinks.peak, _BURST_HALF_S)
        if not len(trials):
            step = round(_BURST_INTERVAL_S * pair.sfreq)
            centres = []
            for span in pair.spans:
                first = span.start + min(step, span.stop - span.start) // 2
                centres.append(np.arange(first, span.stop, step))
            trials = pair.windows(np.concatenate(centres), _BURST_HALF_S)
        times = np.linspace(-_BURST_HALF_S, _BURST_HALF_S, trials.shape[1])
        burst = np.sin(2 * np.pi * _BURST_HZ * times) * np.hanning(len(times))
        # The signs alternate, so that the bursts cancel in a blink-locked average.
        for index, trial in enumerate(trials):
            wave[trial] += (-1) ** index * burst
        return wave

    def _add_to(self, inst: Inst) -> Inst:
        """Return a copy of a recording with the bursts added."""
        probed = inst.copy()
        if not isinstance(probed, mne.Evoked):
            with log_level(False):
                probed.load_data()
        picks = [probed.ch_names.index(name) for name in self.names]

        def add(data: Array) -> Array:
            wave = self.wave.reshape(*data.shape[:-2], 1, -1)  # by epoch, if any
            return data + self.pattern[:, None] * wave

        return probed.apply_function(add, picks, channel_wise=False, verbose=False)

"""The filter that brings an EOG lead into the band and phase of the EEG.

The EEG's channels can be mixed to follow a lead at all frequencies, unless the two have
had different filters or delays. The transfer function from the lead to that mix then
shows the difference. It is kept as close to 1 as the noise in both allows.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from .._typing import Array
from .linear import solve_normal

FREQS = 0.125 * 2 ** (np.arange(22) / 3)  # Hz; third octaves up to 16 Hz
_MAX_DELAY, _DELAY_STEP = 0.2, 0.001  # s
# Hz. The eyes show plainly in this band, and the usual filters hardly touch it.
_MIDDLE = (1.5, 10.0)
_DELAY_BIN = 0.1  # Hz; within this, no delay turns the phase noticeably
_STANDARD_ERRORS = 2.0  # a deviation from 1 that is smaller may be chance
_MAX_GAIN = 4.0  # what a filter has cut further is lost in the lead's noise
_ROUNDS = 3  # of fitting the mix and the gains in turn
_SECONDS = 16.0  # the filter's length, which resolves its lowest frequencies


class Transfer(NamedTuple):
    """A lead's correction."""

    delay: float  # s by which the lead is late
    gains: Array  # (2, FREQS.size); the real and imaginary parts

    def response(self, freqs: Array) -> Array:
        """Return the complex gain at any frequencies."""
        real, imaginary = self.gains
        knots = np.r_[0.0, FREQS]  # the gain at 0 Hz is real
        gains = np.interp(freqs, knots, np.r_[real[0], real + 1j * imaginary])
        return gains * np.exp(2j * np.pi * freqs * self.delay)

    @property
    def is_filter(self) -> bool:
        """Whether it is more than a delay."""
        return not np.array_equal(self.gains, IDENTITY.gains)

    @property
    def is_identity(self) -> bool:
        """Whether it changes nothing."""
        return not (self.delay or self.is_filter)

    def taps(self, sfreq: float) -> Array:
        """Return the filter, with its middle tap at lag zero."""
        if self.is_identity:
            return np.ones(1)
        half = int((_SECONDS / 2 if self.is_filter else 4 * _MAX_DELAY) * sfreq) + 1
        n = fft.next_fast_len(4 * half, True)
        taps = fft.irfft(self.response(fft.rfftfreq(n, 1 / sfreq)), n)
        return np.r_[taps[-half:], taps[: half + 1]] * signal.get_window(
            ("tukey", 0.5), 2 * half + 1, fftbins=False
        )


IDENTITY = Transfer(0.0, np.array([np.ones(FREQS.size), np.zeros(FREQS.size)]))


def estimate(leads: Array, eeg: Array, taper: Array, sfreq: float) -> list[Transfer]:
    """Estimate each lead's correction, given a few components of the EEG.

    ``taper`` weighs the samples, and falls to zero at breaks and faults.
    """
    n = fft.next_fast_len(taper.size, True)
    freqs = fft.rfftfreq(n, 1 / sfreq)
    used = slice(1, np.searchsorted(freqs, FREQS[-1] * 2 ** (1 / 3)))
    freqs = freqs[used]
    of_leads, of_eeg = (fft.rfft(x * taper, n)[:, used] for x in (leads, eeg))
    # Overlapping triangular bands, and the number of independent values in each.
    octaves = np.log2(np.maximum(freqs, FREQS[0]) / FREQS[:, None])
    bands = np.maximum(1 - 3 * np.abs(octaves), 0.0)
    counts = bands.sum(axis=1) * taper.sum() / n + 1e-30
    found = []
    for spectrum in of_leads:
        delay = _delay(spectrum, of_eeg, freqs)
        aligned = spectrum * np.exp(2j * np.pi * freqs * delay)
        found.append(Transfer(delay, _filter(aligned, of_eeg, freqs, bands, counts)))
    return found


def _filter(
    lead: Array, eeg: Array, freqs: Array, bands: Array, counts: Array
) -> Array:
    """Return `Transfer.gains`, from the spectra of an aligned lead and of the EEG."""
    lead_power = bands @ np.abs(lead) ** 2 + 1e-30
    weights = (1 / lead_power) @ bands  # so that each band has a say in the mix
    gram, gains = np.real((eeg * weights) @ eeg.conj().T), IDENTITY.gains
    for _ in range(_ROUNDS):
        target = lead * Transfer(0.0, gains).response(freqs) * weights
        mix = solve_normal(gram, np.real(eeg @ target.conj())[None])[0] @ eeg
        products = mix * lead.conj()
        cross = bands @ products.real + 1j * (bands @ products.imag)
        found = _gains(cross, lead_power, bands @ np.abs(mix) ** 2 + 1e-30, counts)
        gains = np.array([found.real, found.imag])
    return gains


def _delay(lead: Array, eeg: Array, freqs: Array) -> float:
    """Return the delay at which the EEG best follows the lead, given their spectra."""
    middle = (freqs >= _MIDDLE[0]) & (freqs <= _MIDDLE[1])
    if not middle.any():
        return 0.0
    freqs = freqs[middle]
    lead, eeg = lead[middle] * freqs, eeg[:, middle] * freqs  # of the slopes
    starts = np.flatnonzero(np.diff(freqs // _DELAY_BIN, prepend=-1))
    centres = np.add.reduceat(freqs, starts) / np.diff(starts, append=freqs.size)
    delays = _DELAY_STEP * np.arange(-(n := round(_MAX_DELAY / _DELAY_STEP)), n + 1)
    turns = np.exp(2j * np.pi * np.outer(centres, delays))
    cross = np.real(np.add.reduceat(eeg.conj() * lead, starts, axis=1) @ turns).T
    explained = np.sum(solve_normal(np.real(eeg @ eeg.conj().T), cross) * cross, axis=1)
    return float(delays[explained.argmax()]) if explained.any() else 0.0


def _gains(cross: Array, lead_power: Array, mix_power: Array, counts: Array) -> Array:
    """Return each band's gain from the lead to the mix, shrunk toward 1."""
    coherence = np.clip(np.abs(cross) ** 2 / (lead_power * mix_power), 1e-6, 1.0)
    chance = _STANDARD_ERRORS**2 * (1 - coherence) / (2 * coherence * counts)
    # The log gain is this if both are equally noisy, and off by up to the slack if not.
    level, slack = np.log(mix_power / lead_power) / 2, -np.log(coherence) / 2
    middle = (_MIDDLE[0] <= FREQS) & (_MIDDLE[1] >= FREQS)
    level -= np.average(level[middle], weights=1 / (chance + slack**2 + 1e-9)[middle])
    # Where the lead holds far more than the EEG, it is cut even without coherence.
    slack = np.where(level < 0, np.minimum(slack, np.log(2)), slack)
    doubt = np.where(level < 0, np.minimum(chance, 1 / counts), chance)
    level = _shrunk(np.sign(level) * np.maximum(np.abs(level) - slack, 0.0), doubt)
    # In the faster bands the two share mostly brain activity, which has other gains.
    level *= (_MIDDLE[0] > FREQS) | (np.abs(level) > np.log(2))
    phase = _shrunk(np.angle(cross), chance)
    return np.exp(np.minimum(level, np.log(_MAX_GAIN)) + 1j * phase)


def _shrunk(x: Array, chance: Array) -> Array:
    """Apply the non-negative garrote, with squared thresholds ``chance``."""
    return x * np.maximum(1 - chance / (x**2 + 1e-30), 0.0)

"""Finding where an EOG lead has the opposite sign, as after swapping its cables."""

from itertools import pairwise

import numpy as np

from .._typing import Array, Mask
from .linear import solve_normal

_CHUNK = 40  # samples that are given one sign: 10 s of block means
_MIN_CORRELATION = 0.6  # with the EEG, for a chunk's sign to count; chance gives 0.2
_MIN_CHUNKS = 2  # in a row; an artifact can turn the sign of one
_BREAK_BONUS = 0.2  # of the evidence for a change, which counts in favour of a break
_MAX_MISMATCH = 0.5  # the sum of two opposite mixes, relative to their difference


def are_opposite(first: Array, second: Array, covariance: Array) -> bool:
    """Tell whether two mixes of channels are one and the same, but for their sign."""
    total, difference = (w @ covariance @ w for w in (first + second, first - second))
    return bool(total < _MAX_MISMATCH**2 * difference)


def find_flips(lead: Array, eeg: Array, first: Mask) -> Mask:
    """Mark where a lead has the other sign than at its end.

    ``eeg`` holds a few uncorrelated components of equal power. ``first`` marks the
    samples after a break, where a change is most likely.
    """
    starts, none = np.arange(0, lead.size, _CHUNK), np.zeros(lead.size, bool)

    def sums(x: Array) -> Array:
        return np.add.reduceat(x, starts, axis=-1)

    cross, sizes = sums(eeg * lead), np.sqrt(sums(lead**2)) + 1e-30
    # The mix that follows the lead in each chunk, whatever the sign.
    shares = cross / sizes / (np.sqrt(sums(np.sum(eeg**2, axis=0))) + 1e-30)
    signs = np.sign(np.linalg.eigh(shares @ shares.T)[1][:, -1] @ shares)
    predicted = (cross @ signs) @ eeg
    products = predicted * lead
    correlations = sums(products) / sizes / (np.sqrt(sums(predicted**2)) + 1e-30)
    sure = np.flatnonzero(np.abs(correlations) > _MIN_CORRELATION)
    groups = np.split(sure, np.flatnonzero(np.diff(correlations[sure] > 0)) + 1)
    groups = [group for group in groups if group.size >= _MIN_CHUNKS]
    flipped = none.copy()
    for before, after in pairwise(groups):
        sign = np.sign(correlations[before[-1]])
        if sign != np.sign(correlations[after[0]]):
            start, stop = starts[before[-1]], min(starts[after[0]] + _CHUNK, lead.size)
            agreement = np.cumsum(np.r_[0, sign * products[start : stop - 1]])
            agreement += _BREAK_BONUS * agreement.max() * first[start:stop]
            flipped[: start + agreement.argmax()] ^= True
    if not flipped.any():
        return none
    # A lead below the eye follows the brain with one sign, and blinks with the other.
    mixes = [
        solve_normal(eeg[:, part] @ eeg[:, part].T, (eeg[:, part] @ lead[part])[None])[
            0
        ]
        for part in (flipped, ~flipped)
    ]
    return flipped if are_opposite(mixes[0], mixes[1], eeg @ eeg.T) else none

"""The eyes' patterns at a recording's electrodes, and how well a pattern matches."""

import numpy as np

from .._typing import Array
from ..kernels.eye_model import eye_potentials, head_centre, on_sphere

# The unknown reference takes one degree of freedom and the fit takes two.
MIN_CHANNELS = 4
TELLING_CHANNELS = 8  # on fewer, most patterns of the brain fit the eye model too
# Midline electrodes see no horizontal movement, so two templates may span only a line.
# A direction weaker than this share of the other is not fitted.
_MIN_SINGULAR_VALUE = 0.1
_CONSTANT_TOL = 1e-9  # a unit pattern this near its mean is the same on all channels


def eye_templates(
    positions: Array, minus_positions: Array | None = None
) -> Array | None:
    """Model the patterns of a blink and of vertical and horizontal eye movements.

    Parameters
    ----------
    positions : array, shape (n_channels, 3)
        The electrodes in the head frame, in metres; NaN where unknown.
    minus_positions : array, shape (n_channels, 3) | None
        The second electrodes of bipolar channels; NaN for the other channels.

    Returns
    -------
    templates : array, shape (n_channels, 3) | None
        Blink, looking up and looking right, the longest of length 1, with NaN rows
        for channels without a position. Monopolar rows are against no particular
        reference: remove the mean over channels before comparing them with data.
        None if fewer than four channels have a position.
    """
    known = np.isfinite(positions).all(axis=1)
    if known.sum() < MIN_CHANNELS:
        return None
    centre = head_centre(positions)
    templates = eye_potentials(on_sphere(positions, centre))
    if minus_positions is not None:
        bipolar = np.isfinite(minus_positions).all(axis=1)
        second = on_sphere(minus_positions[bipolar], centre)
        templates[bipolar] -= eye_potentials(second)
    # One scale for all, so that what the electrodes hardly see stays small.
    return templates / np.linalg.norm(templates[known], axis=0).max()


def template_match(patterns: Array, templates: Array) -> Array:
    """Score how ocular each spatial pattern is, from 0 to 1.

    The score is the largest correlation, over channels, with any mix of the
    horizontal template and one of the other two, since gaze is often oblique. It is
    blind to a pattern's sign, scale and reference.

    Parameters
    ----------
    patterns : array, shape (n_channels, n_patterns)
        Patterns (columns of a mixing matrix, not filters), all rows in one unit.
    templates : array, shape (n_channels, 3)
        From :func:`eye_templates`. Channels with NaN rows are left out.

    Returns
    -------
    scores : array, shape (n_patterns,)
        The scores; 0 for a pattern that is the same on all channels.

    Notes
    -----
    On whole-head recordings of 19 to 64 channels, recorded blinks score 0.98 or more
    and horizontal movements 0.89 to 0.95. Independent components of the brain mostly
    stay under 0.8 and reach 0.87; of modelled cortical dipoles, half pass 0.5, one in
    ten passes 0.75 and one in a hundred, at the frontal pole, 0.9 to 0.95. So about
    0.88 separates the two. Without prefrontal electrodes, blinks still score 0.99 but
    one brain pattern in ten passes 0.9, and with four channels most do: there, a low
    score rules the eyes out and a high one says little.
    """
    known = np.isfinite(templates).all(axis=1)
    patterns = _unit(patterns[known])
    patterns = _unit(patterns - patterns.mean(axis=0), floor=_CONSTANT_TOL)
    templates = templates[known] - templates[known].mean(axis=0)
    scores = np.zeros(patterns.shape[1])
    for plane in (templates[:, [0, 2]], templates[:, [1, 2]]):
        fitted = plane @ np.linalg.lstsq(plane, patterns, rcond=_MIN_SINGULAR_VALUE)[0]
        scores = np.maximum(scores, np.linalg.norm(fitted, axis=0))
    return np.minimum(scores, 1.0)


def _unit(columns: Array, floor: float = 0.0) -> Array:
    """Scale columns to unit length, and those no longer than ``floor`` to zero."""
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > floor, lengths, np.inf)

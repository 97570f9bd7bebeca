"""How an eye tracker's gaze shows in other signals: its lag, patterns and filter.

The signals are changes over a short time, in which a saccade stands out of the EEG.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import fft

from .._typing import Array, Mask
from .linear import principal_components, solve_normal

_RIDGE = 1e-3  # the gaze may move along one axis only
_MOST_COMPONENTS = 32
_OUTLIER = 3.0  # times the median power; a blink that the tracker missed has more
_MOVING = 0.1  # of the samples: those with the largest changes of gaze
_LOADING = 0.01  # of each variance
_MODEL_LOADING = 0.05  # the same for a modelled pattern, which is only roughly right
_STANDARD_ERRORS = 2.0  # of a misfit; small saccades tell little of a calibration
_LOWEST_OCTAVE = 4  # the frequencies under this number count as one octave
_INDIFFERENCE = 2.0  # in log-likelihood; a smaller difference may be chance


def agreement(rows: Array, gazes: Sequence[Array]) -> Array:
    """Return how far each gaze explains the rows, as a multiple of chance."""
    components = principal_components(rows * np.sqrt(_weights(rows)), _MOST_COMPONENTS)
    scores = []
    for gaze in gazes:
        cross = components @ gaze.T
        explained = np.sum(solve_normal(gaze @ gaze.T, cross, _RIDGE) * cross)
        scores.append(explained * rows.shape[1] / max(cross.size, 1))
    return np.array(scores)


def along(rows: Array, templates: Array) -> Array:
    """Return the mixes of the rows in which patterns stand out, in any reference."""
    rows, templates = rows - rows.mean(axis=0), templates - templates.mean(axis=0)
    noise = (rows * _weights(rows)) @ rows.T
    return solve_normal(noise, templates.T, _MODEL_LOADING) @ rows


def patterns_of(rows: Array, gaze: Array) -> Array:
    """Regress the rows on the gaze, with less weight where much else happens."""
    weights = np.ones(rows.shape[1])
    for _ in range(2):
        weighted = gaze * weights
        patterns = solve_normal(weighted @ gaze.T, rows @ weighted.T, _RIDGE)
        weights = _weights(rows - patterns @ gaze)
    return patterns


def _weights(x: Array) -> Array:
    power = np.sum(x**2, axis=0)
    most = _OUTLIER * np.median(power) + 1e-30
    return (most / np.maximum(power, most)) ** 2


def clearest(rows: Array, predicted: Array) -> Array:
    """Return the two mixes of the rows in which the predicted gaze stands out most."""
    rest = rows - predicted
    noise = (rest * _weights(rest)) @ rest.T
    noise += np.diag(_LOADING * np.diag(noise) + 1e-30)
    whitener = np.linalg.inv(np.linalg.cholesky(noise))
    white = whitener @ predicted
    return np.linalg.eigh(white @ white.T)[1][:, -2:].T @ whitener


def misfit(observed: Array, predicted: Array) -> float:
    """Return the predicted steps' error as a share of their power; 0 within chance."""
    sizes = np.sum(predicted**2, axis=0)
    errors = np.sum((observed - predicted) ** 2, axis=0)
    moving: Mask = sizes > np.quantile(sizes, 1 - _MOVING)
    background = np.sum(observed**2, axis=0)[sizes <= np.median(sizes)]
    chance = _STANDARD_ERRORS * background.std() * np.sqrt(moving.sum())
    excess = errors[moving].sum() - background.mean() * moving.sum()
    return float(excess / (sizes[moving].sum() + 1e-30)) if excess > chance else 0.0


def likeliest(errors: Iterable[Array]) -> int:
    """Return the first model whose errors are as small as any, but for chance."""
    costs = []
    for error in errors:
        power = np.sum(fft.dct(error) ** 2, axis=0)
        # Each octave counts by its own noise, so drift hides only the lowest.
        numbers = np.maximum(np.arange(power.size), _LOWEST_OCTAVE)
        octaves = np.log2(numbers).astype(np.intp)
        sums, counts = np.bincount(octaves, power), np.bincount(octaves)
        costs.append(np.log(sums + 1e-30) @ counts * len(error) / 2)
    return int(np.argmax(np.array(costs) < min(costs) + _INDIFFERENCE))


def filter_difference(x: Array, response: Array) -> Array:
    """Return what a filter adds to the rows, given its response at twice the length."""
    # As in MNE's filters, the rows are continued by turning them about their ends.
    line = np.linspace(x[:, 0], x[:, -1], x.shape[1], axis=1)
    spectra = fft.rfft(np.c_[x - line, (line - x)[:, ::-1]]) * (response - 1)
    return np.asarray(
        fft.irfft(spectra)[:, : x.shape[1]] + line * (response[0].real - 1)
    )

"""Extended infomax and FastICA on white data, through their published solvers."""

import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from .._typing import Array

# Of the relative gradient, whose sampling error is some tens of times larger.
_PICARD_TOL = 2e-4
_FASTICA_TOL = 1e-4  # one minus the cosine between two iterates; FastICA's usual one
_TANH_SATURATION = 20  # from here on, tanh is 1 to rounding
_QUANTISATION_STEPS = 1024  # for each standard deviation


class _LogCosh:
    """Picard's "tanh" density, at half the cost: one exponential serves each term."""

    def log_lik(self, y: Array) -> Array:
        size = np.abs(y)
        return size + np.log(1 + np.exp(-2 * size))

    def score_and_der(self, y: Array) -> tuple[Array, Array]:
        # tanh(y) = 1 - 2 / (exp(2 y) + 1), computed in place.
        score = np.clip(y, -_TANH_SATURATION, _TANH_SATURATION)
        score *= 2
        np.exp(score, out=score)
        score += 1
        np.divide(-2, score, out=score)
        score += 1
        slope = np.square(score)
        return score, np.subtract(1, slope, out=slope)


def _quantise(white: Array) -> Array:
    """Round to a grid 70 dB under the signal.

    Among nearly Gaussian components the solvers amplify rounding errors, which differ
    with units and channel order. The grid removes those, and one thread adds none.
    """
    return np.round(white * _QUANTISATION_STEPS) / _QUANTISATION_STEPS


def random_rotation(n: int, random_state: int | np.random.Generator | None) -> Array:
    """Draw the orthogonal matrix from which a solver starts."""
    return np.linalg.qr(np.random.default_rng(random_state).standard_normal((n, n)))[0]


def picard(
    white: Array, start: Array, max_iter: int, *, orthogonal: bool
) -> tuple[Array, int]:
    """Return the unmixing matrix and the number of iterations that it took.

    Unconstrained, this is extended infomax. Held orthogonal, it descends to the fixed
    points of symmetric FastICA with the log cosh contrast.
    """
    from picard import picard as solve

    with warnings.catch_warnings(), threadpool_limits(1):
        # The caller reports on convergence; the other warning is about densities
        # that differ from tanh.
        warnings.filterwarnings("ignore", "Picard did not|Using a different density")
        _, unmixing, _, last = solve(
            _quantise(white),
            fun=_LogCosh(),
            check_fun=False,
            ortho=orthogonal,
            extended=True,
            whiten=False,
            w_init=start,
            max_iter=max_iter,
            tol=_PICARD_TOL,
            return_n_iter=True,
        )
    return unmixing, last + 1


def fixed_point(white: Array, start: Array, max_iter: int) -> tuple[Array, int]:
    """Run Hyvärinen's symmetric fixed-point iteration; returns as `picard` does.

    scikit-learn's takes four times as long in double precision, and in single its
    decorrelation can fail among Gaussian components. Here only the samples are single.
    """
    x = _quantise(white).astype(np.float32)
    n_times = x.shape[1]
    rotation = start
    with threadpool_limits(1):
        for n_iter in range(1, max_iter + 1):
            scores = np.tanh(rotation.astype(np.float32) @ x)
            mean_slopes = 1 - np.einsum("it,it->i", scores, scores) / n_times
            update = scores @ x.T / n_times - mean_slopes[:, None] * rotation
            left, _, right = np.linalg.svd(update)  # for the nearest rotation
            previous, rotation = rotation, left @ right
            cosines = np.abs(np.sum(previous * rotation, axis=1))
            if cosines.min() > 1 - _FASTICA_TOL:
                return rotation, n_iter
    return rotation, max_iter

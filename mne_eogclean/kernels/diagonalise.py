"""Joint diagonalisation, and the two separations built on it: JADE and SOBI."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from .jit import jit

_BLOCK = 2048  # samples whose pairwise products are held at once


@jit
def _sweep(stack: Array, rotation: Array, tol: float) -> bool:
    """Rotate every pair of axes once, in place; return whether any turned."""
    n, _, depth = stack.shape
    turned = False
    for p in range(n - 1):
        for q in range(p + 1, n):
            # The angle that minimises the squares of entry (p, q) has a closed form.
            on = off = 0.0
            for k in range(depth):
                gap = stack[p, p, k] - stack[q, q, k]
                cross = 2 * stack[p, q, k]
                on += gap * gap - cross * cross
                off += 2 * gap * cross
            angle = 0.25 * np.arctan2(off, on)
            if abs(angle) <= tol:
                continue
            turned = True
            c, s = np.cos(angle), np.sin(angle)
            for i in range(n):
                _givens(stack[p, i], stack[q, i], c, s)
            for i in range(n):
                _givens(stack[i, p], stack[i, q], c, s)
            _givens(rotation[p], rotation[q], c, s)
    return turned


@jit
def _givens(a: Array, b: Array, c: float, s: float) -> None:
    """Rotate two vectors in place, by the angle with this cosine and sine."""
    for k in range(a.size):
        a[k], b[k] = c * a[k] + s * b[k], c * b[k] - s * a[k]


def joint_diagonalise(
    matrices: Array, max_iter: int, tol: float = 1e-5
) -> tuple[Array, int]:
    """Find the rotation R that makes every ``R @ M @ R.T`` most nearly diagonal.

    ``matrices`` are symmetric, shaped (n_matrices, n, n). Jacobi sweeps run until none
    turns by more than ``tol`` radians; their number is returned with R.
    """
    # The matrices run along the last axis, so that a rotation is a vector operation.
    stack = np.array(matrices.transpose(1, 2, 0), dtype=float, order="C")
    rotation = np.eye(len(stack))
    n_sweeps = 1
    while _sweep(stack, rotation, tol) and n_sweeps < max_iter:
        n_sweeps += 1
    return rotation, n_sweeps


def cumulant_matrices(white: Array) -> Array:
    """Return the fourth-order cumulants of white data as n (n + 1) / 2 matrices.

    They are the images of an orthonormal basis of the symmetric matrices.
    """
    n, n_times = white.shape
    i, j = np.triu_indices(n)
    moments = np.zeros((i.size, i.size))
    for start in range(0, n_times, _BLOCK):
        block = white[:, start : start + _BLOCK]
        products = block[i] * block[j]
        moments += products @ products.T
    # Take away the moments that a Gaussian would have.
    is_square = (i == j).astype(float)
    cumulants = moments / n_times - np.outer(is_square, is_square)
    cumulants -= np.diag(np.where(i == j, 2.0, 1.0))
    # An off-diagonal basis matrix has two entries of 1 / sqrt(2).
    cumulants[i != j] *= np.sqrt(2)
    matrices = np.empty((i.size, n, n))
    matrices[:, i, j] = matrices[:, j, i] = cumulants
    return matrices


def lagged_covariances(runs: Sequence[Array], n_lags: int) -> Array:
    """Return symmetric covariances at lags 1 to ``n_lags``, never across two runs."""
    n_lags = min(n_lags, max(run.shape[1] for run in runs) - 1)
    gap = np.zeros((len(runs[0]), n_lags))  # so that no product spans two runs
    x = np.hstack([part for run in runs for part in (run, gap)])
    sums = np.array([x[:, lag:] @ x[:, :-lag].T for lag in range(1, n_lags + 1)])
    n_times = sum(run.shape[1] for run in runs)
    return (sums + sums.transpose(0, 2, 1)) / (2 * n_times)

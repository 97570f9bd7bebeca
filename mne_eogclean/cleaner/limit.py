"""Holding an estimate back where subtracting it would make a channel larger."""

import numpy as np

from .._typing import Array
from ..kernels import growth
from ..kernels.resampling import between
from ..kernels.stretches import by_stretch, lengths
from ..recording.writer import Piece


def safe_share(piece: Piece, limit: growth.Limit) -> Array | None:
    """Return the share of a piece's artifact to take at each time, if not all of it."""
    step, sizes = growth.step(piece.sfreq), lengths(piece.breaks, piece.wide.size)
    rate, n_bins = piece.sfreq / step, sizes // step
    both = np.array([piece.data_in_band, piece.artifact_in_band])
    gains = by_stretch(
        lambda x: growth.safe_gain(x[0], x[1], rate, limit),
        both,
        np.cumsum(n_bins)[:-1],
    )
    if gains.min() >= 1:
        return None
    # Each gain holds at the centre of its block.
    per_stretch = np.split(
        gains[None], np.cumsum(growth.n_blocks(n_bins, rate))[:-1], 1
    )
    shares = [
        between(own, -0.5, own.size / size, size)[0]
        for own, size in zip(per_stretch, sizes.tolist(), strict=True)
    ]
    return np.concatenate(shares)

"""Subtracting a method's estimate from a recording, piece by piece."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from .._logging import listed, log, progress
from .._typing import Array, Indices, Inst
from ..kernels import growth
from ..kernels.linear import finite_rows, solve_normal, subtract_scaled
from ..kernels.stretches import by_stretch
from ..kernels.threads import Turns, read_ahead
from .recording import Recording
from .segment import Segment
from .timeline import Window

T = TypeVar("T")

_RIDGE = 1e-5
_ANY_REFERENCE = 100.0  # the power of a common signal that the map must not depend on


@dataclass(frozen=True)
class Piece:
    """The present channels in a window and its context, with their artifact."""

    window: Window
    wide: Window  # with the context; the arrays span this
    breaks: Indices
    sfreq: float
    scales: Array
    data: Array  # as stored, but with gaps and glitches filled
    artifact: Array  # scaled

    @classmethod
    def of(
        cls,
        recording: Recording,
        tile: tuple[Window, Window],
        stored: Array,
        segment: Segment,
        artifact: Array,
    ) -> "Piece":
        """Take what `Recording.read` gave, and the artifact of the present channels."""
        present, scales, x = recording.present, recording.scales, segment.data
        if not present.all():
            stored, x, scales = stored[present], x[present], scales[present]
        data = recording.scan.without_gaps(stored, x, scales, tile[1].start)
        return cls(*tile, segment.breaks, segment.sfreq, scales, data, artifact)

    def _in_band(self, x: Array) -> Array:
        return by_stretch(
            partial(growth.clinical_band, sfreq=self.sfreq), x, self.breaks
        )

    @cached_property
    def data_in_band(self) -> Array:
        """The scaled data, from 1 to 30 Hz."""
        return self._in_band(self.data) / self.scales[:, None]

    @cached_property
    def artifact_in_band(self) -> Array:
        """The artifact in that band."""
        return self._in_band(self.artifact)


class _Targets:
    """The rows that are corrected, and the map from an estimate to their artifact.

    They are the present channels, and then those that were unusable at fit only. These
    get the artifact of the mix of other channels that resembles them most.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording, scan, present = recording, recording.scan, recording.present
        revived = np.flatnonzero(
            np.isin(scan.names, recording.setup.skipped) & ~scan.flat
        )
        self.rows = np.r_[np.flatnonzero(present), revived]
        self.scales = np.r_[recording.scales[present], scan.amplitude[revived]]
        self.are_as_fitted = present.all() and not revived.size
        self._null = scan.null_space(self.rows, self.scales)
        self._to_revived = np.zeros((0, int(present.sum())))
        if revived.size:
            names = listed([scan.names[row] for row in revived])
            log(f"Correcting {names}, unusable at fit, from other channels")
            self._to_revived = self._predicting(revived)

    def _predicting(self, revived: Indices) -> Array:
        recording, scan = self._recording, self._recording.scan
        n, present = recording.present.size, np.flatnonzero(recording.present)
        both, scales = (
            np.r_[:n, revived],
            np.r_[recording.scales, scan.amplitude[revived]],
        )
        covariance = scan.covariance(both) / np.outer(scales, scales)
        if (
            recording.change
        ):  # as if any reference could occur, so the map holds for all
            types = scan.container.info.get_channel_types(scan.channels[both])
            common = (np.array(types) == "eeg") / scales
            common /= common.max() or 1.0
            covariance += _ANY_REFERENCE * np.outer(common, common)
        gram, cross = covariance[np.ix_(present, present)], covariance[n:, present]
        return solve_normal(gram, cross, _RIDGE)

    def artifact(self, estimate: Array, window: Window) -> Array:
        """Return the rows' artifact, within the span of the data.

        So their rank does not rise, and their reference stays.
        """
        recording, scan = self._recording, self._recording.scan
        if recording.change:
            estimate = recording.change.matrix @ estimate
        if not self.are_as_fitted:
            estimate = estimate[recording.present]
            estimate = np.vstack([estimate, self._to_revived @ estimate])
        if self._null.size:
            estimate = estimate - self._null @ (self._null.T @ estimate)
        if scan.dead[self.rows, scan.timeline.blocks_in(*window[:2])].any():
            # A channel that has come loose holds no eyes.
            estimate = estimate * ~scan.at_samples(scan.dead, self.rows, *window[:2])
        return estimate


def subtract_estimate(
    recording: Recording,
    estimate: Callable[[Segment], Array],
    limit: Callable[[Piece], Array | None] | None,
    measure: Callable[[Piece], T],
    *,
    label: str,
    margin: float,
    in_order: bool,
    copy: bool,
) -> tuple[Inst, list[T], list[Window]]:
    """Estimate, limit and subtract the artifact of each piece, in threads.

    ``limit`` gives the share of a piece's artifact to take at each time, or None for
    all of it. With ``in_order``, the pieces are estimated one by one.

    Returns the MNE object, a ``measure`` of each corrected piece, and the windows that
    were left as they are, since their estimate was not finite.
    """
    container, targets = recording.scan.container, _Targets(recording)
    channels, n_present = recording.scan.channels[targets.rows], recording.present.sum()
    tiles, turns = recording.tiles(margin), Turns()

    def correct(k: int) -> tuple[Array, T] | None:
        window, wide = tiles[k]
        try:
            stored, segment = recording.read(wide)
            if in_order:
                turns.wait(k)
            artifact = estimate(segment)
        finally:
            if in_order:  # also after a failed read, or later pieces never start
                turns.wait(k)
                turns.done(k)
        own = window.within(wide)
        if not finite_rows(artifact[:, own]).all():
            return None
        artifact = recording.timeline.faded(targets.artifact(artifact, wide), wide)
        piece = Piece.of(recording, tiles[k], stored, segment, artifact[:n_present])
        del segment  # its memory is needed
        if limit and (share := limit(piece)) is not None:
            artifact *= share
            piece = replace(piece, artifact=artifact[:n_present])
        measured = measure(piece)
        if not targets.are_as_fitted:
            stored = container.read(channels, wide.start, wide.stop)
        subtract_scaled(stored, np.ascontiguousarray(artifact), targets.scales)
        return stored[:, own], measured

    measures: list[T] = []
    diverged: list[Window] = []

    def write(window: Window, result: tuple[Array, T] | None) -> None:
        if result is None:
            diverged.append(window)
        else:
            container.write(channels, window.start, result[0])
            measures.append(result[1])

    container.begin(copy)
    with progress(container.n_times, label) as bar:
        results = read_ahead(correct, range(len(tiles)))
        for window, _ in tiles:
            write(window, next(results))
            bar.update(window.size)
    return container.finish(channels), measures, diverged

"""Subtracting a method's estimate from a recording."""

from collections.abc import Callable
from typing import TypeVar

import mne
import numpy as np

from .._logging import listed, progress
from .._typing import Array, Indices, Inst
from ..kernels.linear import solve_normal
from ..kernels.threads import Turns, read_ahead
from .prepared import Prepared
from .recording import Segment, read_segment
from .windows import Window

T = TypeVar("T")


def _revived(prepared: Prepared) -> tuple[Indices, Array]:
    """Return the rows that were unusable at fit only, and the map to their artifact.

    They get the artifact of the mix of other channels that resembles them most.
    """
    survey, n = prepared.survey, prepared.n_channels
    rows = np.flatnonzero(np.isin(survey.names, prepared.setup.skipped) & ~survey.flat)
    if not rows.size:
        return rows, np.zeros((0, int(np.sum(~prepared.absent[:n]))))
    names = listed([survey.names[row] for row in rows])
    mne.utils.logger.info(f"Correcting {names}, unusable at fit, from other channels")
    both, present = np.r_[:n, rows], np.flatnonzero(~prepared.absent[:n])
    scales = np.r_[prepared.scales[:n], survey.amplitude[rows]]
    covariance = survey.covariance(both) / np.outer(scales, scales)
    if prepared.change:  # as if any reference could occur, so the map holds for all
        types = survey.container.info.get_channel_types(survey.channels[both])
        common = (np.array(types) == "eeg") / scales
        covariance += 100 * np.outer(common, common) / (common.max() or 1.0) ** 2
    gram, cross = covariance[np.ix_(present, present)], covariance[n:, present]
    return rows, solve_normal(gram, cross, ridge=1e-5)


def subtract_estimate(
    prepared: Prepared,
    estimate: Callable[[Segment], Array],
    measure: Callable[
        [Window, Window, Segment, Array, Array | None], tuple[Array | None, T]
    ],
    *,
    label: str,
    margin: float,
    in_order: bool,
    copy: bool,
) -> tuple[Inst, list[T]]:
    """Return the MNE object minus the estimate, and a ``measure`` of each piece.

    That gets the piece without and with its context, its segment, the samples as
    stored, and their scaled artifact. It may also give the share of that to take at
    each time.

    Pieces are corrected in threads; with ``in_order``, they are estimated one by one.
    One whose estimate is not finite is left as it is. The estimate is kept to the span
    of the data, so that their rank does not rise and their reference stays.
    """
    survey, n = prepared.survey, prepared.n_channels
    container, present = survey.container, ~prepared.absent[:n]
    revived, mapping = _revived(prepared)
    rows = np.r_[np.flatnonzero(present), revived]
    scales = np.r_[prepared.scales[:n][present], survey.amplitude[revived]]
    null = survey.null_space(rows, scales)
    count, tiles, turns = present.sum(), prepared.tiles(margin), Turns()

    def correct(k: int) -> tuple[Array | None, T]:
        window, wide = tiles[k]
        try:
            stored, segment = read_segment(prepared, wide)
            if in_order:
                turns.wait(k)
            artifact = estimate(segment)
        finally:
            if in_order:  # also after a failed read, or later pieces never start
                turns.wait(k)
                turns.done(k)
        own, data = window.within(wide), segment.data
        if revived.size or not present.all():
            stored = container.read(survey.channels[rows], wide.start, wide.stop)
            data = data[present]
        seen = survey.without_gaps(stored[:count], data, scales[:count], wide.start)
        if not np.isfinite(artifact[:, own].sum()):
            return None, measure(window, wide, segment, seen, None)[1]
        if prepared.change:
            artifact = prepared.change.matrix @ artifact
        if revived.size or not present.all():
            artifact = np.vstack([artifact[present], mapping @ artifact[present]])
        if null.size:
            artifact = artifact - null @ (null.T @ artifact)
        first, last = survey.blocks.at([wide.start, wide.stop - 1])
        if (dead := survey.dead[rows, first : last + 1]).any():
            # A channel that has come loose holds no eyes.
            blocks = survey.blocks.at(np.arange(wide.start, wide.stop)) - first
            artifact = artifact * ~dead[:, blocks]
        share, measured = measure(window, wide, segment, seen, artifact[:count])
        removed = artifact[:, own] * scales[:, None]
        if share is not None:
            removed *= share[own]
        return np.subtract(stored[:, own], removed, out=removed), measured

    container.begin(copy)
    measures = []
    with progress(container.n_times, label) as bar:
        results = read_ahead(correct, range(len(tiles)))
        for (window, _), (values, measured) in zip(tiles, results, strict=True):
            if values is not None:
                container.write(survey.channels[rows], window.start, values)
            measures.append(measured)
            bar.update(window.stop - window.start)
    return container.finish(survey.channels[rows]), measures

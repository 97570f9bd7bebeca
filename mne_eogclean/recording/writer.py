"""Subtracting a method's estimate from a recording."""

from collections.abc import Callable

import mne
import numpy as np
from scipy import linalg

from .._logging import listed, progress, warn
from .._typing import Array, Indices, Inst
from ..kernels.baseline import subtract
from ..kernels.linear import null_space, predictor
from ..kernels.threads import Turns, read_ahead
from .filling import estimate_covariance
from .reader import Recording
from .segment import Segment
from .survey import Gap


def _null_space(recording: Recording) -> Array:
    """Return the directions that the data lack, as after an average reference."""
    x, kinds = recording._survey.probes()
    rows = recording._rows[: len(recording.ch_names)]
    complete = np.all(kinds[rows] == Gap.BRIEF, axis=0)
    return null_space(x[rows][:, complete] / recording.scales[:, None])


def _revived(recording: Recording) -> tuple[Indices, Array]:
    """Return the channels unusable at fit only, and the map to their artifact.

    They get the artifact of the mix of other channels that resembles them most.
    """
    survey, n = recording._survey, len(recording.ch_names)
    skipped = np.isin(survey.names, recording._setup.skipped)
    rows = np.flatnonzero(skipped & ~survey.flat)
    mapping = np.zeros((rows.size, n))
    if rows.size:
        heard = np.flatnonzero(~recording._absent[:n])
        both = np.r_[recording._rows[heard], rows]
        x, kinds = survey.probes()
        covariance = estimate_covariance(x[both], kinds[both])
        mapping[:, heard] = predictor(covariance, np.arange(both.size) >= heard.size)
        names = listed([survey.names[row] for row in rows])
        mne.utils.logger.info(
            f"Correcting {names}, unusable at fit, from other channels"
        )
    return survey.channels[rows], mapping * recording.scales


def subtract_estimate(
    recording: Recording,
    estimate: Callable[[Segment], Array],
    *,
    label: str,
    margin: float,
    keep_span: bool,
    in_order: bool,
    copy: bool,
) -> Inst:
    """Return the recording's MNE object minus the estimate, and report on that.

    Pieces are corrected in threads; with ``in_order``, they are estimated one by one.
    """
    container, n = recording._container, len(recording.ch_names)
    heard = ~recording._absent[:n]
    writable = slice(None) if heard.all() else heard
    channels = recording._survey.channels[recording._rows[:n]][heard]
    revived, mapping = _revived(recording)
    null = _null_space(recording) if keep_span else np.empty((n, 0))
    if recording._lost.size:
        null = linalg.orth(np.hstack([null, recording._lost]), 0.25)
    energy, failed = np.zeros(3), 0
    tiles, turns = recording._tiles(margin), Turns()

    def correct(k: int) -> tuple[Array, Array, Array]:
        """Return a corrected piece, the revived rows' artifact, and energies."""
        window, wide = tiles[k]
        try:
            stored, segment = recording._read(wide)
            if in_order:
                turns.wait(k)
            artifact = np.asarray(estimate(segment), float)
        finally:
            if in_order:  # also after a failed read, or later pieces never start
                turns.wait(k)
                turns.done(k)
        if artifact.shape != segment.data.shape:
            raise ValueError(
                f"{label}._estimate must return an array shaped like segment.data, "
                f"{segment.data.shape}; got {artifact.shape}."
            )
        stored, tidy, artifact = (
            np.ascontiguousarray(x[:, window.within(wide)])
            for x in (stored, segment.data, artifact)
        )
        if null.size:
            artifact = artifact - null @ (null.T @ artifact)
        energies = subtract(stored, tidy, artifact, recording.scales)
        return stored[writable], mapping @ artifact, energies

    container.begin(copy)
    with progress(recording.n_times, label) as bar:
        results = read_ahead(correct, range(len(tiles)))
        for ((start, stop, *_), _), (values, extra, energies) in zip(
            tiles, results, strict=True
        ):
            bar.update(stop - start)
            if not np.isfinite(energies).all():
                failed += stop - start
                continue
            energy += energies
            container.write(channels, start, values)
            if revived.size:
                container.write(
                    revived, start, container.read(revived, start, stop) - extra
                )
    _report(label, energy, failed / recording.sfreq)
    return container.finish(np.r_[channels, revived])


def _report(label: str, energy: Array, failed: float) -> None:
    before, removed, after = energy
    if failed:
        warn(
            f"{label} diverged, and {failed:.1f} s are returned uncorrected. "
            "Try its default parameters, or another method."
        )
    elif removed <= 1e-10 * before:
        warn(
            f"{label} found no ocular activity to remove: "
            "the data are returned unchanged."
        )
    elif after > 1.5 * before:
        warn(
            f"{label} made the data {np.sqrt(after / before):.1f} times as large: it "
            "has diverged, or was fitted on very different data. Try its default "
            "parameters, fitted on this recording."
        )
    else:
        share = max(1 - after / before, 0.0)
        mne.utils.logger.info(f"{label} removed {share:.1%} of the variance")

"""Opening a recording: afresh, or the way that a cleaner was fitted."""

from typing import Any

import numpy as np

from .._logging import listed, warn
from .._typing import Array, EOGSpec, Picks
from ..kernels.causal import best_cutoff
from ..kernels.faults import runs
from ..kernels.filters import apply_taps
from .bands import SLOW_HIGHPASS, UNDER_MAINS, mne_highpass
from .channels import channel_types, find_roles
from .container import Container, wrap
from .reader import Recording
from .rereference import lost_directions
from .setup import UNITS_APART, Setup, measure_setup
from .survey import BLOCK_RATE, Gap, Survey


def _live_cutoffs(survey: Survey, recording: Recording) -> Array:
    """Return, for each row, the causal high-pass that best mimics the offline one."""
    start, stop = max(runs(~survey.first), key=np.diff, default=(0, 0))
    blocks, rows = slice(start, min(stop, start + 1200)), recording._rows
    cutoffs, is_lead = recording._setup.live_cutoffs.copy(), survey.is_lead[rows]
    if stop - start < 10 * BLOCK_RATE:
        return cutoffs
    for group, highpass in ((is_lead, recording._highpass), (~is_lead, 0.0)):
        if highpass > SLOW_HIGHPASS:
            cutoffs[group] = highpass / 3
        elif group.any():
            some = rows[group][np.argsort(-survey.amplitude[rows[group]])[:8]]
            trusted = ~survey.missing[some, blocks] & ~survey.marked[blocks]
            waves, drift = (
                survey.slow_waves()[some, blocks],
                survey.drift.level[some, blocks],
            )
            drift = np.cumsum(np.diff(drift, prepend=drift[:, :1]) * trusted, axis=1)
            wanted = apply_taps(waves, mne_highpass(BLOCK_RATE, highpass))
            gain = 1 / survey.amplitude[some, None]
            x = (waves + drift) * gain
            cutoffs[group] = best_cutoff(x, wanted * gain, trusted, BLOCK_RATE)
    return cutoffs


def open_recording(
    inst: Any,
    picks: Picks = None,
    eog: EOGSpec = None,
    lowpass: float | None = UNDER_MAINS,
    will_copy: bool = False,
) -> Recording:
    """Find a recording's channels, references, breaks and faults."""
    container = wrap(inst)
    if will_copy:
        container.copy_ahead()
    setup, survey = measure_setup(container, picks, eog)
    recording = Recording(survey, setup, lowpass)
    recording._match_band()
    recording._measure_refs()
    setup.live_cutoffs = _live_cutoffs(survey, recording)
    return recording


def _check_channels(
    container: Container, setup: Setup, names: list[str], picks: Picks
) -> None:
    present = channel_types(container.info)
    if absent := [name for name in setup.ch_names if name not in present]:
        raise ValueError(
            f"The data lack channels that the cleaner was fitted on: {listed(absent)}. "
            "Fit it again on the channels that both recordings have, with picks=[...]."
        )
    if absent := [name for name in names if name not in present]:
        raise ValueError(
            f"The data lack the EOG used at fit: {listed(absent)}. Keep them "
            "(epochs.average() drops EOG, unless given picks=['eeg', 'eog']), clean "
            "before they are dropped, or fit on data without them."
        )
    if picks is None:
        data = find_roles(container.info, None, None).data
        if new := [name for name in data if name not in setup.all_names]:
            raise ValueError(
                f"The data have channels that the cleaner was not fitted on: "
                f"{listed(new)}. Fit it again with them, or drop them."
            )


def _check_units(survey: Survey, setup: Setup, recording: Recording) -> None:
    n, heard = len(setup.ch_types), ~recording._absent
    ratios = survey.amplitude[recording._rows] / recording._scales
    for group in (ratios[:n][heard[:n]], ratios[n:][heard[n:]]):
        if (
            group.size
            and not 1 / UNITS_APART < (ratio := np.median(group)) < UNITS_APART
        ):
            raise ValueError(
                f"The data are {ratio:.1e} times as large as at fit, so their units "
                "must differ. Rescale them, or fit on this recording."
            )


def reopen_recording(
    inst: Any, setup: Setup, picks: Picks, lowpass: float | None, with_refs: bool
) -> Recording:
    """Open a recording with the channels, references and scales of an earlier one."""
    container = wrap(inst)
    info, n = container.info, len(setup.ch_types)
    names = setup.row_names if with_refs else setup.ch_names
    _check_channels(container, setup, names, picks)
    revived = [name for name in setup.skipped if name in info["ch_names"]]
    revived = [name for name in revived if name not in info["bads"]]
    leads = np.array(setup.row_names)[setup.mixing[: setup.n_eog].any(axis=0)]
    survey = Survey(container, names + revived, np.isin(names + revived, leads))
    recording = Recording(survey, setup, lowpass, with_refs)
    recording._absent = absent = survey.flat[: len(names)] | np.isin(
        names, info["bads"]
    )
    if absent[:n].mean() > 0.5:
        raise ValueError(
            "Most of the channels that the cleaner was fitted on are bad or flat here. "
            "Fit it again on this recording."
        )
    if unusable := [
        name for name, lost in zip(names[n:], absent[n:], strict=True) if lost
    ]:
        warn(
            f"{listed(unusable)}: bad or flat here, and estimated from the EEG instead."
        )
    _check_units(survey, setup, recording)
    if not container.continuous:
        # A few epochs tell little of the zero level. Where the fit's still holds,
        # use it, so that an epoch's result does not depend on its company.
        offsets, steady = survey.drift.offsets.copy(), np.zeros(len(survey.names), bool)
        offsets[: len(names)] = setup.offsets[: len(names)]
        near = (
            np.abs(survey.drift.offsets - offsets)[: len(names)]
            < 5 * setup.spread[: len(names)]
        )
        steady[: len(names)] = near & ~setup.drifting[: len(names)]
        survey.drift.level_off(steady & ~survey.drift.drifting, offsets)
    x, kinds = survey.probes()
    x = np.where(kinds[:n] == Gap.LOST, 0.0, x[:n]) / setup.scales[:n, None]
    recording._lost = lost_directions(info, setup, x, ~absent[:n])
    recording._match_band()
    return recording

"""The one pass over all samples: it measures blocks, and finds faults and drift."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import ndimage

from .._logging import listed, log
from .._typing import Array, Indices
from ..kernels import faults
from ..kernels.linear import principal_components
from ..kernels.polarity import find_flips
from ..kernels.threads import thread_map
from .container import Container
from .drift import find_drift, no_drift
from .faults import Burst, bridge_gaps, describe_bursts, find_dead
from .scan import MIN_COMPLETE, Scan
from .setup import Treatment
from .timeline import BLOCK_RATE, Timeline

_SCAN_SAMPLES = 2**14  # of a piece, in which glitches are sought,
_MIN_SCAN_SECONDS = 8.0  # unless that is shorter than this
_MIN_PROBES, _PROBES_PER_CHANNEL = 4000, 12  # samples kept for covariances
_MARKED_WEIGHT = 1e-3  # bad spans and bursts guide the drift only if nothing else does
_FLIP_COMPONENTS = (3, 8)  # of the EEG; with fewer, a lead's sign cannot be told
_FLIP_BLOCKS = 3  # around a change of sign, in which a lead is not used


def scan_channels(
    container: Container,
    timeline: Timeline,
    names: list[str],
    leads: Collection[str],
    treatment: Treatment,
    as_released: bool = False,
) -> Scan:
    """Go through the samples of these channels, of which some are EOG leads."""
    measured = _measure(container, timeline, container.numbers(names))
    container.copy_ahead()  # the steps that follow leave a core free
    return _analyse(
        container, timeline, treatment, as_released, names, leads, *measured
    )


def select(
    scan: Scan,
    names: list[str],
    leads: Collection[str],
    timeline: Timeline | None = None,
) -> Scan:
    """Return the scan of some channels, as if the others were not there."""
    container, timeline = scan.container, timeline or scan.timeline
    treatment, as_released = scan.treatment, scan.as_released
    if not set(names) <= set(scan.names):
        return scan_channels(container, timeline, names, leads, treatment, as_released)
    same = names == scan.names and timeline is scan.timeline
    if same and scan.is_lead.tolist() == [name in leads for name in names]:
        return scan
    rows = [*map(scan.names.index, names)]
    measured = scan.stats[:, rows], scan.probe_times, scan.probe_values[rows]
    return _analyse(
        container, timeline, treatment, as_released, names, leads, *measured
    )


def _pieces(timeline: Timeline) -> Indices:
    """Return the blocks at which a recording is cut, whatever its channels."""
    n = timeline.first.size
    seconds = max(_SCAN_SAMPLES / timeline.sfreq, _MIN_SCAN_SECONDS)
    return np.linspace(0, n, int(n / BLOCK_RATE / seconds) + 2).astype(np.intp)


def _measure(
    container: Container, timeline: Timeline, channels: Indices
) -> tuple[Array, Indices, Array]:
    """Return the statistics of all blocks, and the times and values of the probes."""
    rng = np.random.default_rng(0)  # a regular stride could alias the mains
    count = max(_MIN_PROBES, _PROBES_PER_CHANNEL * container.info["nchan"])
    n_times = timeline.n_times - (timeline.skipped.size if timeline.skipped else 0)
    times = np.sort(rng.choice(n_times, min(count, n_times), replace=False))
    if timeline.skipped:
        times = timeline.skipped.others(times)
    stats = np.empty((4, channels.size, timeline.first.size))
    values = np.empty((channels.size, times.size))

    def measure(piece: tuple[int, int]) -> None:
        blocks, edges = slice(*piece), timeline.edges[piece[0] : piece[1] + 1]
        start = max(edges[0] - 1, 0)
        probes = slice(*np.searchsorted(times, edges[[0, -1]]))
        x = container.read(channels, start, edges[-1])
        stats[..., blocks] = faults.block_stats(
            x, edges - start, timeline.first[blocks]
        )
        values[:, probes] = x[:, times[probes] - start]

    thread_map(measure, pairwise(_pieces(timeline)))
    return stats, times, values


def _analyse(
    container: Container,
    timeline: Timeline,
    treatment: Treatment,
    as_released: bool,
    names: list[str],
    leads: Collection[str],
    stats: Array,
    probe_times: Indices,
    probe_values: Array,
) -> Scan:
    """Find the faults, and then the drift of what is left."""
    is_lead = np.array([name in leads for name in names])
    repair = treatment == "repaired"
    read = partial(container.read, container.numbers(names))
    bridged, lost, patches = bridge_gaps(
        read, timeline, stats, _pieces(timeline), repair
    )
    mean, low, high, jump = bridged

    swing, recorded = high - low, ~lost & ~timeline.void
    # Filtering turns a constant into a constant plus rounding errors.
    rounding = 1e-7 * faults.quantile(swing, ~lost, 0.99) + 1e-12 * np.abs(mean)
    alive = recorded & (swing > rounding)
    usual_swing = faults.quantile(swing, alive & ~timeline.marked, 0.5)
    amplitude = usual_swing[:, 0] / 4
    leaps = np.any(jump > faults.GLITCH * usual_swing, axis=0)
    dead = find_dead(recorded & ~alive & repair, leaps)
    missing = lost | dead
    valid = ~missing & ~timeline.void
    flat = (amplitude == 0) | (
        valid.sum(axis=1) < MIN_COMPLETE * np.sum(~timeline.void)
    )
    rails = np.full((2, len(names), 1), np.nan)
    if repair:
        lead_stats = low[is_lead], high[is_lead], jump[is_lead], alive[is_lead]
        rails[:, is_lead] = faults.find_rails(*lead_stats, probe_values[is_lead])

    bursts: list[Burst] = []
    in_burst = steps = np.zeros_like(timeline.first)
    if repair:
        low, high = (np.where(valid & ~flat[:, None], x, np.nan) for x in (low, high))
        settling, in_burst, units = faults.find_bursts(
            mean,
            low,
            high,
            jump,
            timeline.first,
            ~timeline.marked,
            is_lead,
            timeline.sfreq,
            as_released,
        )
        bursts, mean, steps = describe_bursts(
            read, timeline, settling, mean, swing, units
        )

    weights = np.where(timeline.marked | in_burst, _MARKED_WEIGHT, 1.0) * valid
    weights *= np.diff(timeline.edges) / np.diff(timeline.edges).max()
    # A channel that comes back has a new offset.
    first = timeline.first | steps | np.any(np.roll(dead, 1, axis=1) & ~dead, axis=0)
    data, live_leads = (np.flatnonzero(kind & ~flat) for kind in (~is_lead, is_lead))
    if repair:
        highpass = float(container.info["highpass"])
        drift = find_drift(
            mean, weights, first, amplitude, data, live_leads, highpass, as_released
        )
    else:
        drift = no_drift(
            mean, weights * ~timeline.marked, first, treatment == "centred"
        )

    scan = Scan(
        container=container,
        timeline=timeline,
        treatment=treatment,
        as_released=as_released,
        names=names,
        is_lead=is_lead,
        stats=stats,
        probe_times=probe_times,
        probe_values=probe_values,
        amplitude=amplitude,
        flat=flat,
        missing=missing,
        dead=dead,
        flipped=np.zeros_like(dead),
        unsure=np.zeros_like(dead),
        rails=rails,
        patches=patches,
        bursts=bursts,
        in_burst=in_burst,
        drift=drift,
        means=mean,
    )
    return _with_flips(scan, data, live_leads) if repair else scan


def _with_flips(scan: Scan, data: Indices, leads: Indices) -> Scan:
    """Find where leads change their sign, as between joined runs."""
    fewest, most = _FLIP_COMPONENTS
    if not leads.size or data.size < fewest:
        return scan
    changes = np.diff(scan.waves, prepend=0.0)
    changes *= (scan.waves != 0) & (changes != scan.waves)
    eeg = principal_components(changes[data] / scan.amplitude[data, None], most)
    flipped = scan.flipped.copy()
    for row in leads if len(eeg) >= fewest else ():
        flipped[row] = find_flips(changes[row], eeg, scan.timeline.first)
    if not flipped.any():
        return scan
    names = [scan.names[row] for row in np.flatnonzero(flipped.any(axis=1))]
    log(f"{listed(names)}: the sign changes within the recording, which is allowed for")
    # Away from a break the change is only known to a block, so the EEG fills in there.
    change = (flipped != np.roll(flipped, 1, axis=1)) & ~scan.timeline.first
    unsure = ndimage.maximum_filter1d(change, _FLIP_BLOCKS)
    return replace(scan, flipped=flipped, missing=scan.missing | unsure, unsure=unsure)

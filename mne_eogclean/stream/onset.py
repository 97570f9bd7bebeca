"""What the first samples of a stream tell: its amplitude and its reference."""

from dataclasses import replace

import mne
import numpy as np
from scipy import optimize, special

from .._typing import Array
from ..kernels.faults import quantile
from ..recording.setup import Setup, pooled
from ..recording.virtual import virtual_references
from .live import is_eeg, is_zero

# The background's amplitude over what half a second shows, which lacks the slow waves.
_AMPLITUDE_FACTOR = 2.0
_SHRUNK = 1 / 3  # the background alone seldom falls to this share of itself
_ROUNDING = 0.01  # of a channel's amplitude; a mix has less only if it is the reference


def amplitudes(x: Array) -> Array:
    """Return the rows' background amplitudes in a few samples, or NaN without any."""
    # Changes over a quarter of the time show the waves, and their MAD omits a trend.
    lag = x.shape[1] // 4
    with np.errstate(all="ignore"):
        changes = x[:, lag:] - x[:, :-lag]
        moving = np.diff(x, prepend=np.nan) != 0
        use = np.isfinite(changes) & moving[:, lag:] & moving[:, :-lag]
        mad = quantile(np.abs(changes - quantile(changes, use, 0.5)), use, 0.5)[:, 0]
    known = (2 * use.sum(axis=1) >= use.shape[1]) & (mad > 0)
    return np.where(known, mad / special.ndtri(0.75) / np.sqrt(2), np.nan)


def with_scales(setup: Setup, x: Array) -> Setup:
    """Complete a setup from an Info, by samples in which some channel has a signal."""
    found = amplitudes(x)
    dead = np.isnan(found)
    eeg = is_eeg(setup, len(x)) & ~dead
    if eeg.any() and setup.mixing[:, dead].any():
        setup = _with_virtual(setup, np.array(setup.row_names)[eeg].tolist())
    found[dead] = np.median(found[eeg if eeg.any() else ~dead])
    with np.errstate(invalid="ignore"):
        refs = amplitudes(setup.mixing[:, ~dead] @ x[~dead])
    refs = np.where(np.isnan(refs), np.abs(setup.mixing) @ found, refs)
    scales = _AMPLITUDE_FACTOR * pooled(found, setup.ch_types)
    return replace(setup, scales=scales, ref_scales=_AMPLITUDE_FACTOR * refs)


def has_shrunk(setup: Setup, x: Array) -> bool:
    """Tell whether these samples show that `with_scales` saw more than background."""
    # A chunk waits for this, and `amplitudes` takes several times as long.
    lag, n = x.shape[1] // 4, len(setup.ch_types)
    with np.errstate(all="ignore"):
        sizes = (x[:, lag::2] - x[:, :-lag:2]).std(axis=1)
    expected = np.sqrt(2) * setup.scales / _AMPLITUDE_FACTOR  # of a difference
    shrunk = (sizes > 0) & (sizes < _SHRUNK * expected)
    return bool(2 * shrunk[:n].sum() > n or shrunk[n:].any())


def _with_virtual(setup: Setup, scalp: list[str]) -> Setup:
    """Add virtual references, to stand in for one that has never had a signal."""
    refs = virtual_references(rows_info(setup), scalp)
    if len(setup.ref_names) - setup.n_eog + len(refs) >= len(scalp):
        return setup  # they would take all of the EEG
    more = [[ref.weights.get(name, 0.0) for name in setup.row_names] for ref in refs]
    names = setup.ref_names + [ref.name for ref in refs]
    return replace(setup, ref_names=names, mixing=np.vstack([setup.mixing, *more]))


def rows_info(setup: Setup) -> mne.Info:
    """Return an Info of a setup's rows."""
    leads, others = setup.lead_names, setup.row_names[len(setup.ch_types) :]
    types = setup.ch_types + ["eog" if name in leads else "eeg" for name in others]
    info = mne.create_info(setup.row_names, setup.sfreq, types)
    for channel, position in zip(info["chs"], setup.positions, strict=False):
        channel["loc"][:3] = position
    return info


def fitted_reference(setup: Setup, n: int) -> Array | None:
    """Return the average's weights on the first ``n`` rows, if the fit had it."""
    eeg = is_eeg(setup, n)
    mean = eeg / max(eeg.sum(), 1)
    return mean if eeg.sum() > 2 and is_zero(setup, mean) else None


def find_reference(setup: Setup, n: int, chunk: Array, declared: bool) -> Array | None:
    """Return the weights of the first ``n`` rows whose mean is the EEG's reference.

    ``chunk`` has all channels. A reference other than the average is sought only if one
    is ``declared``, since a dead channel looks like one.
    """
    eeg, fitted = is_eeg(setup, n), fitted_reference(setup, n)
    count, names = int(eeg.sum()), np.array(setup.row_names[:n])[eeg].tolist()
    x = chunk[[*map(setup.all_names.index, names + setup.skipped)]]
    # Steps hold no offsets.
    steps = np.diff(np.where(np.isfinite(x), x, np.nan))
    steps = steps[:, np.isfinite(steps[:count]).all(axis=0)]
    if count < 2 or not steps[:count].any():
        return fitted
    sizes = np.median(np.abs(steps[:count]), axis=1)
    steps /= np.median(sizes) or np.abs(steps[:count]).mean()
    common = np.median(np.abs(steps[:count].mean(axis=0)))
    # An average may include the bad channels.
    if count > 2 and np.fmin(common, np.abs(steps.mean(axis=0)).mean()) < _ROUNDING:
        return eeg / count
    if declared:
        system = np.vstack([steps[:count].T, np.ones(count)])
        found, error = optimize.nnls(system, np.eye(len(system))[-1])
        if error < _ROUNDING * len(system) ** 0.5:
            return np.eye(n)[:, eeg] @ (found / found.sum())
        if setup.measured and not setup.custom_ref:
            raise ValueError(
                "The stream is re-referenced to channels that are not cleaned, and the "
                "data at fit were not. Fit on data from this stream, with its info."
            )
    # One failing channel also moves the mean, but by less.
    if fitted is not None and common * np.median(sizes) > 2 * sizes.max() / count:
        raise ValueError(
            "The cleaner was fitted on average-referenced EEG, and the stream has "
            "another reference. Give both the same, or fit on data from the stream."
        )
    return fitted

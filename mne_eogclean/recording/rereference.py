"""Data whose reference or projectors differ from the fit's.

This happens unasked: Epochs apply the projectors that were pending in their Raw.
"""

from typing import NamedTuple

import mne
import numpy as np
from scipy import linalg

from .._logging import CleaningWarning, listed, warn
from .._typing import Array, Indices, Mask
from ..kernels.linear import null_space
from .setup import Setup, active_projectors

# Powers of mixes of channels, as shares of a channel's.
_NONE = 1e-4  # a mix with less is empty, to a file's precision
_FULL_AVERAGE = 1e-3  # the mean has less after an average over these very channels
_AVERAGE = 0.05  # and less than this after one over nearly the same channels
_MARGIN = 2.0  # an empty mix stays within this factor between recordings
_SAME_MEAN = 1.3  # the mean's power stays within this factor under the same reference
_BETTER = 0.7  # of the misfit, that a guessed reference must leave at most
_MAX_NEGATIVE = 0.01  # of the largest weight; a reference's weights are all positive
_MIN_CHANNELS = 3  # of EEG, to tell a reference
_DEPENDENT = (
    1e-2  # the ratio of singular values at which MNE drops a projector's vector
)


class Change(NamedTuple):
    """A projection that the data have had since the fit, in scaled units."""

    lost: Array  # (n_channels, n_lost); the directions that it took out
    matrix: Array  # what the estimate must undergo as well


def _power(
    covariance: Array, weights: Array, rows: Indices | slice = slice(None)
) -> float:
    """Return the power of mixes of channels, relative to that of the mean channel."""
    usual = np.diag(covariance)[rows].mean() or 1.0
    return float(np.sum(weights * (covariance @ weights)) / usual)


def _reference(null: Array) -> Array | None:
    """Return the weights of the electrodes whose mean is zero, if there are any."""
    weights = null @ null.sum(axis=0)
    is_mean = weights.sum() > 0.5 and weights.min() > -_MAX_NEGATIVE * weights.max()
    return weights / weights.sum() if is_mean else None


def _fits_better(given: Array, wanted: Array, row: int) -> bool:
    """Tell whether referring one covariance to a row makes it far more like another."""
    power, others = np.diag(given), np.arange(len(given)) != row
    moved = power - 2 * given[row] + power[row]
    with np.errstate(divide="ignore", invalid="ignore"):
        misfits = [np.log(x / np.diag(wanted))[others].std() for x in (moved, power)]
    return bool(misfits[0] < _BETTER * misfits[1])


def _new_reference(then: Array, now: Array, flat: Mask, custom: bool) -> Array | None:
    """Return the weights of the EEG's reference, if it is another than at fit.

    ``then`` and ``now`` are the covariances at fit and here. ``custom`` tells whether
    the Info has noted a re-referencing since.
    """
    mean, null = np.full(len(now), 1 / len(now)), null_space(then)
    was, common = _power(then, mean), _power(now, mean)
    old = mean if was < _FULL_AVERAGE else _reference(null)
    if old is not None and _power(now, old) <= max(
        _NONE**2, _MARGIN * _power(then, old)
    ):
        return None  # the old reference's electrodes still sum to zero
    if common < _AVERAGE * was / _MARGIN:
        return mean
    found = null_space(now[~flat][:, ~flat])
    # A smooth average lacks many directions, which say nothing of its reference.
    new = _reference(found) if found.shape[1] <= null.shape[1] + 1 else None
    if new is not None:
        new = np.eye(len(now))[:, ~flat] @ new
    elif flat.sum() == 1 and _fits_better(then, now, int(flat.argmax())):
        new = flat.astype(float)
    moved = custom and old is None and not 1 / _SAME_MEAN < common / was < _SAME_MEAN
    if old is None and (new is not None or moved):
        how = "not" if new is None else "only approximately"
        warn(
            f"The EEG seems to have another reference than at fit, which is {how} "
            "allowed for. Re-reference before the fit or after cleaning, or fit again.",
            CleaningWarning,
        )
    elif new is None and old is not None and _power(now, old) > _NONE > old @ flat:
        kind = "average-referenced EEG" if old is mean else "EEG in another reference"
        raise ValueError(
            f"The cleaner was fitted on {kind}, and these data differ. Give them the "
            "same reference, with set_eeg_reference() or apply_proj(), or fit again."
        )
    return new


def _new_projectors(info: mne.Info, setup: Setup, now: Array, bad: Mask) -> Array:
    """Return orthonormal columns for what was projected out since the fit."""
    vectors: list[Array] = []
    n, replaced = bad.size, []
    then = setup.covariance[:n, :n]
    for proj in active_projectors(info):
        by_name = [
            dict(zip(proj["data"]["col_names"], row, strict=True))
            for row in proj["data"]["data"]
        ]
        own = np.array([[x.get(name, 0.0) for name in setup.ch_names] for x in by_name])
        own *= ~bad
        if proj["desc"] in setup.projectors:
            # MNE gives each run's SSP the same name, so the samples must tell. Its
            # average reference depends on the bad channels alone.
            unit = linalg.orth(own.T)
            least = _NONE + _MARGIN * _power(now, unit)
            if bad.any() or _power(then, unit) <= least or np.ptp(own[own != 0]) == 0:
                continue
            replaced.append(proj["desc"])
        vectors.extend(own)
    if replaced:
        warn(
            f"The projectors {listed(replaced)} differ from those of that name at fit, "
            "so part of the artifact stays. Fit on this recording, or clean before you "
            "apply projectors.",
            CleaningWarning,
        )
    return linalg.orth(np.reshape(vectors, (-1, bad.size)).T, _DEPENDENT)


def find_change(
    info: mne.Info, setup: Setup, now: Array, bad: Mask, flat: Mask
) -> Change | None:
    """Compare data with the fit's, and refuse a change that cannot be allowed for.

    ``now`` is the covariance of the scaled channels.
    """
    n, grade = len(now), setup.compensation
    if grade is not None and grade != info.compensation_grade:
        raise ValueError(
            f"The cleaner was fitted at compensation grade {grade}, and these data "
            f"have {info.compensation_grade}. Use "
            f"apply_gradient_compensation({grade}), or fit again."
        )
    then, lost = setup.covariance[:n, :n], _new_projectors(info, setup, now, bad)
    matrix, reference = np.eye(n) - lost @ lost.T, None
    is_eeg = np.array(setup.ch_types) == "eeg"
    eeg = np.flatnonzero(is_eeg & ~bad)
    if eeg.size >= _MIN_CHANNELS and now.any() and np.allclose(lost[eeg], 0):
        mean, present = is_eeg / is_eeg.sum(), is_eeg * ~bad / eeg.size
        was = _power(then, mean, eeg)
        if was < _FULL_AVERAGE and _power(now, present, eeg) < _AVERAGE:
            # Both are averages, perhaps over other good channels.
            same = _power(now, mean, eeg) <= max(_NONE**2, _MARGIN * was)
            reference = None if same else np.zeros(eeg.size)
        else:
            custom = bool(info["custom_ref_applied"]) != setup.custom_ref
            block = np.ix_(eeg, eeg)
            reference = _new_reference(then[block], now[block], flat[eeg], custom)
    if reference is not None:
        matrix[np.ix_(is_eeg, eeg)] -= reference
        lost = np.c_[lost, is_eeg]
    active = [proj["desc"] for proj in active_projectors(info)]
    undone = [desc for desc in setup.projectors if desc not in active]
    if undone and reference is None and _power(now, null_space(then)) > _NONE:
        raise ValueError(
            "The cleaner was fitted with projectors that these data have not had: "
            f"{listed(undone)}. Use apply_proj(), or fit again."
        )
    return Change(lost, matrix) if lost.size else None

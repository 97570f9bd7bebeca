"""Data that have been re-referenced or projected since the fit.

This happens unasked: Epochs apply the projectors that were pending in their Raw.
"""

import mne
import numpy as np
from scipy import linalg

from .._logging import warn
from .._typing import Array, Mask
from .setup import Setup, active_projectors


def _common_share(covariance: Array, eeg: Mask) -> float:
    """Return the share of the EEG's variance that its channels have in common."""
    block = covariance[np.ix_(eeg, eeg)]
    return float(block.mean() / (np.diag(block).mean() or 1.0))


def lost_directions(info: mne.Info, setup: Setup, x: Array, heard: Mask) -> Array:
    """Return orthonormal columns for what the samples ``x`` lack and the fit's had."""
    n, vectors = len(setup.ch_types), []
    for proj in active_projectors(info):
        if proj["desc"] not in setup.projectors:
            weights = dict(
                zip(proj["data"]["col_names"], proj["data"]["data"][0], strict=True)
            )
            vectors.append(
                [weights.get(name, 0.0) for name in setup.ch_names] * setup.scales[:n]
            )
    is_eeg = np.array(setup.ch_types) == "eeg"
    if np.sum(is_eeg & heard) >= 3 and x.size:
        then = _common_share(setup.covariance[:n, :n], is_eeg & heard)
        now = _common_share(x @ x.T, is_eeg & heard)
        if then < 1e-3 and now > 0.05:
            raise ValueError(
                "The cleaner was fitted on average-referenced EEG, and these data are "
                "not. Use set_eeg_reference('average') or apply_proj(), or fit again."
            )
        if then > 0.01 and now < 0.02 * then:
            vectors.append(1.0 * is_eeg)
        elif (
            bool(info["custom_ref_applied"]) != setup.custom_ref
            and not then / 1.3 <= now <= 1.3 * then
            and now > 1e-3
        ):
            warn(
                "The EEG seems to have another reference than at fit, which the "
                "correction does not hold for. Re-reference after cleaning, or "
                "fit again."
            )
    columns = [v / np.linalg.norm(v) for v in vectors if np.any(v)]
    # An average reference may have been found twice, over slightly different channels.
    return linalg.orth(np.transpose(columns), 0.25) if columns else np.empty((n, 0))


def restorer(lost: Array, covariance: Array) -> Array:
    """Return ``R``, with which ``x - lost @ R @ x`` best restores projected ``x``."""
    ridge = 1e-6 * np.trace(covariance) / len(covariance) * np.eye(len(covariance))
    weighted = np.linalg.solve(covariance + ridge, lost).T
    return np.asarray(np.linalg.solve(weighted @ lost, weighted), float)

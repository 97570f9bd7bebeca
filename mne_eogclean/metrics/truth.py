"""Measures that need the true signal."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._docs import fill_doc
from .._typing import Array, EOGSpec, Inst, Picks
from ..recording.channels import channels_to_clean
from .pair import NOTHING_TO_SCORE, check_inst, check_match, ratio, read, shape_of


class SeparationScores(NamedTuple):
    """The result of :func:`bss_eval`."""

    #: Source to distortion ratio in dB: against every kind of error.
    sdr: float
    #: Source to interference ratio in dB: against what the other sources explain.
    sir: float
    #: Source to artifacts ratio in dB: against what no source explains.
    sar: float


def bss_eval(
    estimate: ArrayLike, target: ArrayLike, interferers: ArrayLike
) -> SeparationScores:
    """Score an estimated source as BSS_EVAL 2.0 does for a time-invariant gain.

    The estimate is split into its projection on the target, the rest of its
    projection on all sources (interference), and the remainder (artifacts). Its own
    scale and sign therefore do not count. No mean is removed.

    Parameters
    ----------
    estimate : array, shape (n_times,)
        The estimated source.
    target : array, shape (n_times,)
        The true source.
    interferers : array, shape (n_interferers, n_times) | (n_times,)
        The other true sources. They need not be linearly independent.

    Returns
    -------
    scores : SeparationScores
        The named tuple ``(sdr, sir, sar)`` in dB. A kind of error that is absent
        gives infinity, or some 300 dB from rounding.

    References
    ----------
    Vincent, Gribonval and Févotte (2006). Performance measurement in blind audio
    source separation. *IEEE Trans. Audio, Speech, Lang. Process.* 14(4), 1462-1469.

    Examples
    --------
    >>> scores = bss_eval([10, 1, 0.1], target=[1, 0, 0], interferers=[0, 1, 0])
    >>> round(scores.sir, 1), round(scores.sar, 1)
    (20.0, 40.0)
    """
    found, true = np.asarray(estimate, float), np.asarray(target, float)
    others = np.asarray(interferers, float)
    others = np.atleast_2d(others) if others.size else np.zeros((0, true.size))
    if found.ndim != 1 or found.shape != true.shape or others.shape[1:] != true.shape:
        raise ValueError(
            "estimate and target must have the shape (n_times,) and interferers "
            f"(n_interferers, n_times); got {found.shape}, {true.shape} and "
            f"{others.shape}."
        )
    sources = np.vstack([true, others])
    if not (np.isfinite(found).all() and np.isfinite(sources).all()):
        raise ValueError("The signals must be finite. Leave out samples with NaN.")
    if not (found.any() and true.any()):
        raise ValueError("estimate and target must not be all zero: no ratio exists.")
    # At one scale, a weak source is not mistaken for rounding error.
    sources = sources[sources.any(axis=1)]
    sources /= np.linalg.norm(sources, axis=1, keepdims=True)
    wanted = (found @ sources[0]) * sources[0]
    explained = np.linalg.lstsq(sources.T, found)[0] @ sources
    return SeparationScores(
        sdr=decibels(wanted @ wanted, np.sum((found - wanted) ** 2)),
        sir=decibels(wanted @ wanted, np.sum((explained - wanted) ** 2)),
        sar=decibels(explained @ explained, np.sum((found - explained) ** 2)),
    )


@fill_doc
def residual_variance(
    cleaned: "Inst | ArrayLike",
    truth: "Inst | ArrayLike",
    *,
    picks: Picks = None,
    eog: EOGSpec = None,
) -> Array:
    """Return each channel's normalised residual variance.

    This is equation 21 of Sameni and Gouy-Pailler (2014): the variance of the error
    over that of the truth. It counts artifact left and EEG lost alike, and is 0 for
    a perfect result and 1 for a flat line.

    %(truth_params)s

    Returns
    -------
    variance : array, shape (n_channels,)
        A value for each scored channel.
    """
    error, brain, _ = _variances(cleaned, truth, picks, eog)
    return ratio(error, brain)


@fill_doc
def snr(
    cleaned: "Inst | ArrayLike",
    truth: "Inst | ArrayLike",
    *,
    picks: Picks = None,
    eog: EOGSpec = None,
) -> float:
    """Return the variance of the truth over that of the error, over all channels.

    %(truth_params)s

    Returns
    -------
    snr : float
        In dB; infinite for a perfect result.
    """
    error, brain, ch_types = _variances(cleaned, truth, picks, eog)
    types = np.array(ch_types)  # each is pooled on its own scale
    shares = [
        np.sum(types == kind)
        * ratio(error[types == kind].sum(), brain[types == kind].sum())
        for kind in np.unique(types)
    ]
    return decibels(len(types), sum(shares))


def scored_channels(inst: Inst, picks: Picks, eog: EOGSpec) -> list[str]:
    """Return the channels that a cleaner would take, flat or not."""
    wanted = channels_to_clean(inst.info, picks, eog)
    if names := [name for name in wanted if name not in inst.info["bads"]]:
        return names
    raise ValueError(NOTHING_TO_SCORE)


def read_truth(inst: Inst, truth: "Inst | ArrayLike", names: list[str]) -> Array:
    """Return the truth of these channels of a recording, laid out as `read` does."""
    if hasattr(truth, "info"):
        check_match(inst, truth, names, ("the recording", "its truth"))
        return read(truth, names)
    true = np.asarray(truth, dtype=float)
    *epochs, n_times = shape_of(inst)
    if true.shape == (*epochs, len(inst.ch_names), n_times):
        true = true[..., [inst.ch_names.index(name) for name in names], :]
    elif true.shape != (*epochs, len(names), n_times):
        raise ValueError(
            f"truth must have the shape {(*epochs, len(names), n_times)}, a row for "
            f"each of the channels {names}; got {true.shape}. An MNE object is "
            "matched by channel name instead."
        )
    return np.hstack(list(true)) if epochs else true


def _variances(
    cleaned: "Inst | ArrayLike", truth: "Inst | ArrayLike", picks: Picks, eog: EOGSpec
) -> tuple[Array, Array, list[str]]:
    """Return each channel's variance of the error and of the truth, and its type."""
    if not hasattr(cleaned, "info"):
        if hasattr(truth, "info") or picks is not None or eog is not None:
            raise TypeError(
                "With an array for cleaned, truth must be an array too, and picks and "
                "eog do not apply. Select the rows yourself, or pass MNE objects."
            )
        found, true = (np.atleast_2d(np.asarray(x, float)) for x in (cleaned, truth))
        if found.shape != true.shape or found.ndim != 2:
            raise ValueError(
                "cleaned and truth must have one shape, (n_channels, n_times); got "
                f"{found.shape} and {true.shape}."
            )
        types = ["eeg"] * len(found)
    else:
        inst: Inst = cleaned
        check_inst("cleaned", inst)
        names = scored_channels(inst, picks, eog)
        true = read_truth(inst, truth, names)
        found, types = read(inst, names), inst.get_channel_types(names)
    known = np.isfinite(true)
    if not np.isfinite(found[known]).all():
        raise ValueError(
            "The recording has NaN or infinite samples where its truth has none. If "
            "the cleaning did not diverge, set the truth to NaN there to skip them."
        )
    if not known.any(axis=-1).all():
        raise ValueError("A channel has no finite sample to score. Leave it out.")
    with np.errstate(invalid="ignore"):
        error, brain = (np.var(x, -1, where=known) for x in (found - true, true))
    return error, brain, types


def decibels(power: float, reference: float) -> float:
    """Return a ratio of powers in dB, giving infinity or NaN in silence."""
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(ratio(power, reference)))

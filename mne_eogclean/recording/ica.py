"""MNE's ICA objects to and from plain arrays, so that a cleaner can store them."""

import json
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.linalg import inv, null_space

from .._logging import log_level
from .._typing import Array

_ARRAYS = [
    "pre_whitener_",
    "pca_mean_",
    "pca_components_",
    "pca_explained_variance_",
    "unmixing_matrix_",
    "mixing_matrix_",
]
# Fields of an Info that can name a person, or tell which recording this was.
_PERSONAL = [
    "subject_info",
    "experimenter",
    "description",
    "proj_name",
    "meas_date",
    "meas_id",
    "file_id",
    "device_info",
    "helium_info",
    "acq_pars",
]


def _find_bads_muscle(
    ica: "mne.preprocessing.ICA", *args: Any, **kwargs: Any
) -> tuple[list[int], Array]:
    """Do as MNE's method, which fails once ``exclude`` is set."""
    excluded, ica.exclude = ica.exclude, []
    try:
        return mne.preprocessing.ICA.find_bads_muscle(ica, *args, **kwargs)
    finally:
        ica.exclude = excluded


def check_ica(ica: Any) -> None:
    """Require a fitted ICA."""
    if not isinstance(ica, mne.preprocessing.ICA):
        raise TypeError(
            f"ica must be a fitted mne.preprocessing.ICA, or None; got {ica!r:.80}."
        )
    if ica.current_fit == "unfitted":
        raise ValueError(
            "ica is not fitted. Call ica.fit(raw) first, or leave ica=None to have the "
            "decomposition fitted for you."
        )


def pack_ica(ica: "mne.preprocessing.ICA") -> tuple[list[Array], str]:
    """Return a fitted ICA's arrays, and the rest of it as JSON."""
    arrays = [np.array(getattr(ica, name), dtype=float) for name in _ARRAYS]
    counts = getattr(ica, "n_samples_", 0), getattr(ica, "n_iter_", 0)
    return arrays, describe_ica(ica.info, ica.method, ica.fit_params, *counts)


def describe_ica(
    info: "mne.Info", method: str, params: dict[str, Any], n_samples: int, n_iter: int
) -> str:
    """Write all that an ICA holds besides its arrays as JSON."""
    plain = {k: v for k, v in params.items() if isinstance(v, int | float | str)}
    facts = {"info": info.to_json_dict(), "method": method, "fit_params": plain}
    facts |= {"n_samples_": int(n_samples or 0), "n_iter_": int(n_iter or 0)}
    return anonymous(json.dumps(facts))


def anonymous(text: str) -> str:
    """Take what is personal out of the JSON of `describe_ica`."""
    facts = json.loads(text)
    facts["info"] |= dict.fromkeys(_PERSONAL) | {"proc_history": []}
    return json.dumps(facts)


def ica_arrays(
    scales: Array, power: Array, axes: Array, unmixing: Array
) -> list[Array]:
    """Lay out a decomposition as `pack_ica` does.

    ``power`` and ``axes`` are the principal components of the data over ``scales``,
    and ``unmixing`` acts on the first of them.
    """
    # ICA.apply keeps only what the axes span, so they must span everything.
    axes = np.vstack([axes, null_space(axes).T])
    power = np.pad(power, (0, len(axes) - len(power)))
    mean, mixing = np.zeros(len(axes)), inv(unmixing)
    return [scales[:, None].copy(), mean, axes, power, unmixing, mixing]


def ica_matrices(arrays: list[Array]) -> tuple[Array, Array]:
    """Return the filters (rows) and patterns (columns), in the channels' own units."""
    whitener, _, axes, _, unmixing, mixing = arrays
    axes = axes[: len(unmixing)]
    filters, patterns = unmixing @ axes, axes.T @ mixing
    if whitener.shape[1] == 1:
        return filters / whitener.T, patterns * whitener
    return filters @ whitener, np.linalg.pinv(whitener, rcond=1e-14) @ patterns


def unpack_ica(arrays: list[Array], text: str) -> "mne.preprocessing.ICA":
    """Build the ICA that `pack_ica` took apart."""
    facts = json.loads(text)
    info = mne.Info.from_json_dict(facts.pop("info"))
    parts = mne.preprocessing.ICA(len(arrays[-1]))
    parts.current_fit, parts.reject_, parts.ch_names = "raw", None, info["ch_names"]
    for name, value in zip(_ARRAYS, arrays, strict=True):
        setattr(parts, name, value)
    # MNE has no constructor from matrices, but its reader makes a whole object of them.
    with tempfile.TemporaryDirectory() as folder, log_level("error"):
        parts.save(path := Path(folder, "parts-ica.fif"))
        ica = mne.preprocessing.read_ica(path)
    ica.find_bads_muscle = partial(_find_bads_muscle, ica)
    # The file would round these, and split a channel's name at a colon.
    ica.info, ica.ch_names = info, info["ch_names"]
    ica.mixing_matrix_ = np.copy(parts.mixing_matrix_)
    for name, value in facts.items():
        setattr(ica, name, value)
    ica.max_iter = ica.fit_params.get("max_iter", "auto")
    if ica.pre_whitener_.shape[1] > 1:
        colour = np.linalg.pinv(ica.pre_whitener_, rcond=1e-14)
        ica.noise_cov = mne.Covariance(colour @ colour.T, ica.ch_names, [], [], 1)
    return ica

"""The paragraph on a cleaning for a paper's methods, and the works to cite."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from .. import __version__
from .state import is_ours
from .traits import Report
from .words import counted, in_words

_WORKS = {
    "Gramfort et al., 2013": "MEG and EEG data analysis with MNE-Python. Frontiers in "
    "Neuroscience 7, 267",
    "Ablin et al., 2018a": "Faster independent component analysis by preconditioning "
    "with Hessian approximations. IEEE Transactions on Signal Processing 66, 4040-4049",
    "Ablin et al., 2018b": "Faster ICA under orthogonal constraint. IEEE International "
    "Conference on Acoustics, Speech and Signal Processing (ICASSP). arXiv:1711.10873",
    "Belouchrani et al., 1997": "A blind source separation technique using "
    "second-order statistics. IEEE Transactions on Signal Processing 45, 434-444",
    "Cardoso and Souloumiac, 1993": "Blind beamforming for non-Gaussian signals. IEE "
    "Proceedings F 140, 362-370",
    "Hyvärinen, 1999": "Fast and robust fixed-point algorithms for independent "
    "component analysis. IEEE Transactions on Neural Networks 10, 626-634",
    "Klados et al., 2009": "The removal of ocular artifacts from EEG signals: a "
    "comparison of performances for different methods",
    "Krishnaveni et al., 2004": "Non adaptive thresholding methods for correcting "
    "ocular artifacts in EEG. Academic Open Internet Journal 13",
    "Lee et al., 1999": "Independent component analysis using an extended infomax "
    "algorithm for mixed subgaussian and supergaussian sources. Neural Computation 11, "
    "417-441",
    "Phlypo et al.": "pSVD-xCCA to suppress ocular artefacts in EEG",
    "Sameni and Gouy-Pailler, 2014": "An iterative subspace denoising algorithm for "
    "removing electroencephalogram ocular artifacts. Journal of Neuroscience Methods "
    "225, 97-105",
    "Shooshtari et al., 2006": "Removing ocular artifacts from EEG signals using "
    "adaptive filtering and ARMAX modeling",
}

# A work is listed wherever the paragraph names it.
_METHODS = {
    "Wiener": "a multi-band Wiener filter of the ocular sources",
    "Regression": "least-squares regression on the ocular references",
    "LMS": "a least-mean-squares adaptive filter (after Klados et al., 2009)",
    "RLS": "a recursive least-squares adaptive filter (after Klados et al., 2009; "
    "Shooshtari et al., 2006)",
    "HInfinity": "an H-infinity adaptive filter (after Klados et al., 2009)",
    "ARMAX": "a recursive ARMAX model (after Shooshtari et al., 2006)",
    "SWT": "thresholding of the stationary wavelet transform (after Krishnaveni et "
    "al., 2004)",
    "Infomax": "extended infomax ICA (Lee et al., 1999; Ablin et al., 2018a)",
    "FastICA": "FastICA (Hyvärinen, 1999)",
    "JADE": "JADE (Cardoso and Souloumiac, 1993)",
    "SOBI": "second-order blind identification (Belouchrani et al., 1997)",
    "PSVD": "piecewise singular value decomposition (after Phlypo et al.)",
    "XCCA": "canonical correlation (after Phlypo et al.) of piecewise singular value "
    "decomposition with {ica}",
    "Deflation": "iterative subspace denoising (after Sameni and Gouy-Pailler, 2014)",
}
# These have no effect on the result, or the paragraph gives them in another sentence.
_NOT_LISTED = ("n_jobs", "verbose", "eog", "ica")


def methods_paragraph(cleaner: Any, report: Report) -> str:
    """Describe a fitted cleaner, given the report of its fit."""
    count, release = len(cleaner.ch_names_), cleaner._setup_.earlier_release
    data = f"{counted(count, 'channel')} sampled at {cleaner.sfreq_:g} Hz"
    action = "sought" if report.removes_nothing else "corrected"
    sentences = [
        f"Ocular artifacts were {action} in {data} with mne-eogclean {__version__} in "
        f"MNE-Python {mne.__version__} (Gramfort et al., 2013), by {_method(cleaner)}.",
        _references(cleaner),
        report.outcome,
        "Nothing was removed." if report.removes_nothing else "",
        _settings(cleaner),
        f"The fit was made with mne-eogclean {release}." if release else "",
    ]
    text = " ".join(filter(None, sentences))
    works = [f"The mne-eogclean developers. mne-eogclean {__version__} (software)."]
    works += [f"{k.rstrip('.')}. {work}." for k, work in _WORKS.items() if k in text]
    # No method cites both works of that year, so neither needs its letter.
    return re.sub(r"(Ablin et al., 2018)[ab]", r"\1", "\n".join([text, "", *works]))


def _method(cleaner: Any) -> str:
    name = type(cleaner).__name__
    if not is_ours(type(cleaner)):
        return f"a custom method ({name})"
    if name == "Wiener" and not cleaner._margin:
        return f"one spatial filter, the least-squares fit to {_METHODS[name]}"
    method = _METHODS["FastICA" if name == "XCCA" else name]
    if getattr(cleaner, "ica", None) is not None:
        method = f"an ICA ({cleaner.ica.method}) that was fitted beforehand"
    elif getattr(cleaner, "solver", None) == "picard":
        method += ", solved by Picard-O (Ablin et al., 2018b)"
    return _METHODS[name].format(ica=method) if name == "XCCA" else method


def _references(cleaner: Any) -> str:
    names, n_eog = cleaner.references_, cleaner.n_eog_
    real, virtual = names[:n_eog], names[n_eog:]
    text = "No EOG was used."
    if real:
        text = f"The EOG {'lead was' if n_eog == 1 else 'leads were'} {in_words(real)}."
    # The other methods at most look for events in the virtual ones.
    if virtual and cleaner._traits().subtracts_refs and cleaner._uses_refs:
        mixes = [_with_channels(cleaner._setup_, name) for name in virtual]
        what = "A reference was" if len(virtual) == 1 else "References were"
        text += f" {what} made from the EEG: {in_words(mixes)}."
    return text


def _with_channels(setup: Any, name: str) -> str:
    """Name a virtual reference with its main channels, which a reader cannot know."""
    if not name.startswith("virtual"):
        return name
    weights = np.abs(setup.mixing[setup.ref_names.index(name)])
    main = [setup.row_names[k] for k in np.flatnonzero(weights >= weights.max() / 2)]
    mainly = "mainly " if len(main) < np.count_nonzero(weights) else ""
    return f"a {name} ({mainly}from {in_words(main)})"


def _settings(cleaner: Any) -> str:
    """Say how the settings differ from the defaults, which the version fixes."""
    cls, own = type(cleaner), _as_text(cleaner.get_params(deep=False))
    parameters = inspect.signature(cls).parameters.values()
    defaults = _as_text(
        {p.name: p.default for p in parameters if p.default is not p.empty}
    )
    if not (changed := "; ".join(text for text in own if text not in defaults)):
        return "The settings were the defaults."
    if is_ours(cls) and own == _as_text(cls.as_published().get_params(deep=False)):
        return f"The settings were those of the published method: {changed}."
    return f"The settings that differed from the defaults were: {changed}."


def _as_text(params: Mapping[str, Any]) -> list[str]:
    listed = (name for name in params if name not in _NOT_LISTED)
    return [f"{name} = {_value(params[name])}" for name in listed]


def _value(value: Any) -> str:
    """Write a setting as a reader would; a body of data is only called custom."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim < 2:
        value = value.tolist()
    if isinstance(value, bool | None):
        return {True: "yes", False: "no", None: "none"}[value]
    if isinstance(value, int | float):
        return f"{value:.12g}"
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple | range) and all(map(np.isscalar, value)):
        return ", ".join(map(_value, value)) or "an empty list"
    return "custom"

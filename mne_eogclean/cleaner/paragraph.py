"""The paragraph on a cleaning for a paper's methods, and the works to cite."""

from typing import Any

import mne
import numpy as np

from .. import __version__
from .state import is_ours

_WORKS = {
    "Gramfort et al., 2013": "MEG and EEG data analysis with MNE-Python. Frontiers in "
    "Neuroscience 7, 267",
    "Ablin et al., 2018": "Faster independent component analysis by preconditioning "
    "with Hessian approximations. IEEE Transactions on Signal Processing 66, 4040-4049",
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
    "Infomax": "extended infomax ICA (Lee et al., 1999; Ablin et al., 2018)",
    "FastICA": "FastICA (Hyvärinen, 1999)",
    "JADE": "JADE (Cardoso and Souloumiac, 1993)",
    "SOBI": "second-order blind identification (Belouchrani et al., 1997)",
    "PSVD": "piecewise singular value decomposition (after Phlypo et al.)",
    "XCCA": "canonical correlation of piecewise singular value decomposition and ICA "
    "(after Phlypo et al.)",
    "Deflation": "iterative subspace denoising (after Sameni and Gouy-Pailler, 2014)",
}
_NO_EFFECT = ("n_jobs", "verbose")  # on the result


def methods_paragraph(cleaner: Any, found: dict[str, str]) -> str:
    """Describe a fitted cleaner, whose fit has ``found`` these facts."""
    settings = ", ".join(
        f"{name}={_setting(value)}"
        for name, value in cleaner.get_params(deep=False).items()
        if name not in _NO_EFFECT and not (name in ("picks", "eog") and value is None)
    )
    facts = "; ".join(f"{k[:1].lower()}{k[1:]}: {text}" for k, text in found.items())
    count = len(cleaner.ch_names_)
    text = (
        f"Ocular artifacts were corrected with mne-eogclean {__version__} in "
        f"MNE-Python {mne.__version__} (Gramfort et al., 2013), by {_method(cleaner)}. "
        f"The cleaner, {type(cleaner).__name__}({settings}), was set up on {count} "
        f"channel{'s' * (count != 1)} at {cleaner.sfreq_:g} Hz. "
        f"{_references(cleaner)}"
    )
    if facts:
        text += f" Results of the fit: {facts}."
    works = [f"The mne-eogclean developers. mne-eogclean {__version__} (software)."]
    works += [f"{k.rstrip('.')}. {work}." for k, work in _WORKS.items() if k in text]
    return "\n".join([text, "", *works])


def _method(cleaner: Any) -> str:
    if not is_ours(type(cleaner)):
        return "a custom method"
    name = type(cleaner).__name__
    if getattr(cleaner, "ica", None) is not None and name != "XCCA":
        return f"removing components of an ICA ({cleaner.ica.method}) fitted beforehand"
    if name == "FastICA" and cleaner.solver == "picard":
        return "FastICA (Hyvärinen, 1999), solved by Picard (Ablin et al., 2018)"
    if name == "Wiener" and not cleaner._margin:
        return f"one spatial filter, the least-squares fit to {_METHODS[name]}"
    return _METHODS[name]


def _references(cleaner: Any) -> str:
    real, virtual = np.split(cleaner.references_, [cleaner.n_eog_])
    text = f"The EOG leads were {', '.join(real)}." if real.size else "No EOG was used."
    # The other methods at most look for events in the virtual ones.
    if virtual.size and cleaner._traits().subtracts_refs and cleaner._uses_refs:
        text += f" References made from the EEG were {', '.join(virtual)}."
    return text


def _setting(value: Any) -> str:
    """Write a value as in a call, or name its type if it is a body of data."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim < 2:
        value = value.tolist()
    text = repr(value)
    plain = isinstance(value, str | int | float | list | tuple | slice | range | None)
    if plain or (isinstance(value, dict) and "array(" not in text):
        return " ".join(text.split())
    return f"<{type(value).__name__}>"

"""Sphinx settings. The build uses no network unless MNE_EOGCLEAN_INTERSPHINX is set."""

import os
from pathlib import Path

import mne

import mne_eogclean

project = "mne-eogclean"
copyright = "the mne-eogclean contributors"
release = version = mne_eogclean.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
if os.environ.get("MNE_EOGCLEAN_INTERSPHINX"):
    extensions.append("sphinx.ext.intersphinx")
    intersphinx_mapping = {
        "matplotlib": ("https://matplotlib.org/stable", None),
        "mne": ("https://mne.tools/stable", None),
        "numpy": ("https://numpy.org/doc/stable", None),
        "sklearn": ("https://scikit-learn.org/stable", None),
    }

templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "py:obj"

autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_theme_options = {"navigation_with_keys": False, "show_toc_level": 2}


def _has_eegbci() -> bool:
    """Tell whether MNE would find the last tutorial's recording without a download."""
    root = mne.get_config("MNE_DATASETS_EEGBCI_PATH") or mne.get_config("MNE_DATA")
    folder = Path(root or "~/mne_data").expanduser() / "MNE-eegbci-data"
    return (folder / "files/eegmmidb/1.0.0/S001/S001R03.edf").is_file()


sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": r"\.py$" if _has_eegbci() else r"(?<!_real_recording)\.py$",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "remove_config_comments": True,
    "capture_repr": ("_repr_html_", "__repr__"),
    "ignore_repr_types": r"matplotlib\.",
    "write_computation_times": False,
}

import re
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import METHODS, VIRTUAL, scene
from sklearn.exceptions import NotFittedError

from mne_eogclean import JADE, LMS, Regression, Wiener, __version__, read_cleaner
from mne_eogclean.methods import method_class

STORED = Path(__file__).parents[1] / "stored/cleaners/v1"
CITED = {
    "auto": "",
    "regression": "",
    "lms": "Klados",
    "rls": "Klados Shooshtari",
    "hinf": "Klados",
    "armax": "Shooshtari",
    "swt": "Krishnaveni",
    "infomax": "Ablin Lee",
    "fastica": "Ablin Hyvärinen",
    "jade": "Cardoso",
    "sobi": "Belouchrani",
    "psvd": "Phlypo",
    "xcca": "Phlypo",
    "defl": "Sameni",
}


def authors(description):
    own, mnes, *others = description.split("\n\n")[1].splitlines()
    assert own.startswith("The mne-eogclean developers")
    assert mnes.startswith("Gramfort")
    return " ".join(re.match(r"\w+", work)[0] for work in others)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_described_with_its_works(method):
    name = "wiener" if method == "auto" else method
    description = read_cleaner(STORED / f"{name}.npz").describe()
    assert f"mne-eogclean {__version__} in MNE-Python {mne.__version__}" in description
    assert f"The cleaner, {method_class(method).__name__}(" in description
    assert authors(description) == CITED[method]


def test_settings_references_and_findings():
    raw = scene(duration=20.0, saccade_rate=0.0)[0]
    text = Wiener(threshold=np.float64(0.6), n_jobs=1).fit(raw).describe()
    for part in (
        "max_sources=4, ",
        "threshold=0.6)",
        "mode='varying'",
        "19 channels at 200 Hz",
        "The EOG leads were VEOG, HEOG.",
        "ocular sources: 1, largest at Fp",
        "6 blinks",
    ):
        assert part in text
    assert "n_jobs" not in text
    with pytest.warns(RuntimeWarning, match="F8-F7, made from frontal EEG"):
        text = Regression(eog=["VEOG", ("F8", "F7")]).fit(raw).describe()
    assert "eog=['VEOG', ('F8', 'F7')]" in text
    assert "were VEOG. References made from the EEG were F8-F7." in text


def test_a_fit_that_removes_nothing_says_so():
    raw = scene(duration=20.0, blink_rate=0, saccade_rate=0.0, eog=False)[0]
    with pytest.warns(RuntimeWarning, match=VIRTUAL):
        cleaners = Regression().fit(raw), Wiener().fit(raw)
    for cleaner in cleaners:
        assert "none found" in cleaner.describe()
        assert "No EOG was used." in cleaner.describe()
    assert "virtual" not in cleaners[1].describe()


def test_work_that_was_not_used_is_not_cited():
    class Mine(LMS):
        pass

    raw = scene(duration=20.0)[0]
    text = Mine().fit(raw.info).describe()
    assert "by a custom method. The cleaner, Mine(" in text
    assert not authors(text)
    ica = read_cleaner(STORED / "sobi.npz").ica_
    cleaner = JADE(ica=ica, templates=np.ones((8, 2)), select=[0])
    text = cleaner.fit(raw.pick(ica.ch_names)).describe()
    assert "an ICA (sobi) fitted beforehand" in text
    assert "ica=<ICA>" in text
    assert "templates=<ndarray>" in text
    assert not authors(text)


def test_an_unfitted_cleaner_has_nothing_to_describe():
    with pytest.raises(NotFittedError, match="not fitted yet"):
        JADE().describe()


def test_the_citation_file_has_the_version():
    text = (Path(__file__).parents[2] / "CITATION.cff").read_text()
    assert f"\nversion: {__version__}\n" in text

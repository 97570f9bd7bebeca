import re
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import METHODS, NOTHING, VIRTUAL, allowed, scene
from numpy.testing import assert_array_equal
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
    "xcca": "Ablin Hyvärinen Phlypo",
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
    assert description.startswith("Ocular artifacts were corrected in ")
    assert not re.search(r"\w=|[\[\]<{_]|None|True|False", description)
    assert "The fit was made with mne-eogclean 0.1.0." in description
    assert authors(description) == CITED[method]


def test_each_solver_has_its_own_paper():
    fastica, infomax = (
        read_cleaner(STORED / f"{x}.npz") for x in ("fastica", "infomax")
    )
    assert "solved by Picard-O (Ablin et al., 2018)." in fastica.describe()
    assert "2018. Faster ICA under orthogonal constraint" in fastica.describe()
    assert "2018. Faster independent component analysis by" in infomax.describe()


def test_settings_references_and_findings():
    raw = scene(duration=20.0, saccade_rate=0.0)[0]
    text = Wiener(threshold=np.float64(0.6), n_jobs=1).fit(raw).describe()
    for part in (
        "differed from the defaults were: threshold = 0.6.",
        "corrected in 19 channels sampled at 200 Hz",
        "The EOG leads were VEOG and HEOG.",
        "One ocular source was selected, largest at Fp",
        "a sample of at most 240 s of the data, in which it found six blinks",
    ):
        assert part in text
    with pytest.warns(RuntimeWarning, match="F8-F7, made from frontal EEG"):
        text = Regression(eog=["VEOG", ("F8", "F7")]).fit(raw).describe()
    assert "was VEOG. A reference was made from the EEG: F8-F7." in text
    assert "The settings were the defaults." in text
    text = LMS.as_published().fit(raw.info).describe()
    assert re.search("those of the published method: .*step = 1e-06", text)


def test_a_channel_at_which_several_sources_peak_is_named_once():
    cleaner = read_cleaner(STORED / "wiener.npz")
    cleaner._mixing_[0] = 10
    assert f"selected, largest at {cleaner.ch_names_[0]}. The" in cleaner.describe()


def test_a_fit_that_removes_nothing_says_so():
    raw = scene(duration=20.0, blink_rate=0, saccade_rate=0.0, eog=False)[0]
    for name in "auto", "regression", "jade", "psvd", "xcca", "swt", "defl":
        with allowed(VIRTUAL, NOTHING):
            cleaner = method_class(name)().fit(raw)
            assert_array_equal(cleaner.transform(raw).get_data(), raw.get_data())
        text = cleaner.describe()
        assert "Nothing was removed." in text
        assert "corrected" not in text
        assert "No EOG was used." in text
        assert ("virtual HEOG (from F7 and F8)" in text) == (name == "regression")


def test_work_that_was_not_used_is_not_cited():
    class Mine(LMS):
        pass

    raw = scene(duration=20.0)[0]
    text = Mine().fit(raw.info).describe()
    assert "by a custom method (Mine)." in text
    assert not authors(text)
    ica = read_cleaner(STORED / "sobi.npz").ica_
    cleaner = JADE(ica=ica, templates=np.ones((8, 2)), select=[0])
    text = cleaner.fit(raw.pick(ica.ch_names)).describe()
    assert "an ICA (sobi) that was fitted beforehand" in text
    assert "select = 0; templates = custom" in text
    assert not authors(text)


def test_an_unfitted_cleaner_has_nothing_to_describe():
    with pytest.raises(NotFittedError, match="not fitted yet"):
        JADE().describe()


def test_the_citation_file_has_the_version():
    text = (Path(__file__).parents[2] / "CITATION.cff").read_text()
    assert f"\nversion: {__version__}\n" in text


def test_components_that_the_user_chose_are_said_to_be_so():
    cleaner = JADE(n_components=5).fit(scene(duration=20.0)[0])
    assert "by the user" not in cleaner.describe()
    cleaner.exclude_ = [*cleaner.exclude_, 4]
    assert "chosen by the user after the fit" in cleaner.describe()

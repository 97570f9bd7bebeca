import pickle
from functools import cache

import numpy as np
import pytest
from helpers import allowed
from make_saved_cleaners import CHANNELS, FOLDER, METHODS, as_raw
from numpy.testing import assert_allclose, assert_array_equal

from mne_eogclean import JADE, Regression, Wiener, read_cleaner
from mne_eogclean.cleaner.candidates import list_candidates
from mne_eogclean.simulation import simulate_raw

pytestmark = pytest.mark.filterwarnings("ignore::mne_eogclean.CleaningWarning")

REFIT = "takes effect only through a new fit"
# What took effect after a fit in releases 0.1 and 0.2.
RECURSIVE = "gate literal lowpass"
ADJUSTABLE = {
    "regression": "lowpass",
    "lms": f"{RECURSIVE} units step",
    "rls": f"{RECURSIVE} units forgetting sigma",
    "hinf": f"{RECURSIVE} units epsilon eta rho",
    "armax": f"{RECURSIVE} output spacing",
    "swt": "frame function h_freq literal selective wavelet",
    "psvd": "lowpass overlap taper window",
    "xcca": "psvd_params",
    "defl": "denoiser h_freq l_freq literal wavelet",
}
OTHER_VALUES = {
    "units": "published",
    "output": "innovation",
    "function": "soft",
    "wavelet": "db4",
    "denoiser": "soft",
    "epsilon": 3.0,
    "psvd_params": {"window": 1.0},
}


@cache
def excerpt():
    return as_raw(np.load(FOLDER / "v4/input.npy"))


@pytest.fixture(scope="module")
def raw():
    return simulate_raw(ch_names=CHANNELS, duration=30, sfreq=100)[0]


def stored(method, version="v4"):
    return read_cleaner(FOLDER / f"{version}/{method}.npz")


def output(cleaner):
    return cleaner.transform(excerpt()).get_data()


def other_value(name, value):
    if isinstance(value, bool):
        return not value
    return OTHER_VALUES.get(name, value / 2 if isinstance(value, float) else 2)


@pytest.mark.parametrize("method", METHODS)
def test_each_parameter_takes_effect_or_raises(method):
    cleaner = stored(method)
    before = output(cleaner)
    for name, value in cleaner.get_params(deep=False).items():
        # q counts only for one function, and the excerpt has no annotations.
        if name in ("n_jobs", "verbose", "q", "skip_by_annotation"):
            continue
        cleaner.set_params(**{name: other_value(name, value)})
        if name in ADJUSTABLE.get(method, "").split():
            with allowed("literal has changed"):
                assert not np.array_equal(output(cleaner), before), name
        else:
            with pytest.raises(ValueError, match=f"{name} was .*{REFIT}"):
                cleaner.describe()
        cleaner.set_params(**{name: value})
    assert_array_equal(output(cleaner.set_params(n_jobs=1, verbose=False)), before)


@pytest.mark.parametrize("version", ["v1", "v4"])
def test_no_use_of_a_changed_cleaner_passes(version, tmp_path):
    cleaner = stored("wiener", version).set_params(select=[])
    for use in (
        lambda: output(cleaner),
        lambda: output(pickle.loads(pickle.dumps(cleaner))),
        lambda: cleaner.get_sources(excerpt()),
        lambda: cleaner.save(tmp_path / "cleaner.npz"),
        cleaner.stream,
        cleaner.plot,
    ):
        with pytest.raises(ValueError, match=r"select was None .* \[\] now.*fit\(\)"):
            use()
    assert "to be fitted again: select changed" in repr(cleaner)


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("wiener", "selected_"),
        ("wiener", "exclude_"),
        ("jade", "exclude"),
        ("xcca", "exclude_"),
    ],
)
def test_a_choice_without_effect_is_refused(method, name, raw):
    cleaner = stored(method)
    setattr(cleaner, name, [])
    with pytest.raises(ValueError, match=r"set_params\(select=\[\]\)\.fit"):
        output(cleaner)
    if name == "exclude":  # the remedy also drops the stray attribute
        cleaner.set_params(select=[]).fit(raw)
        assert_array_equal(output(cleaner), excerpt().get_data())


def test_changes_in_place_are_seen():
    cleaner = stored("wiener")
    cleaner.selected_.pop()
    with pytest.raises(ValueError, match=REFIT):
        output(cleaner)
    with pytest.raises(ValueError, match=r"psvd_params\['threshold'\] was None"):
        output(stored("xcca").set_params(psvd_params={"threshold": 0.5}))


def test_literal_says_what_it_leaves():
    with pytest.warns(RuntimeWarning, match="still treated as at fit"):
        output(stored("lms").set_params(literal=True))


def test_exclude_takes_effect_with_each_component_once():
    cleaner = stored("jade")
    cleaner.exclude_ = [1]
    once = output(cleaner)
    assert np.linalg.matrix_rank(excerpt().get_data() - once, 1e-12) == 1
    assert [x.number for x in list_candidates(cleaner) if x.status == "remove"] == [1]
    cleaner.exclude_ = [1, 1]
    assert_array_equal(output(cleaner), once)
    cleaner.exclude_ = [8]
    with pytest.raises(ValueError, match=r"numbers from 0 to 7; got \[8\]"):
        output(cleaner)


def test_a_users_own_parameters_are_left_to_them(raw):
    class Scaled(Regression):
        def __init__(self, share=1.0):
            super().__init__()
            self.share = share

        def _estimate(self, segment):
            return self.share * super()._estimate(segment)

    cleaner = Scaled().fit(raw).set_params(share=0.0)
    assert_array_equal(output(cleaner), excerpt().get_data())


@pytest.mark.parametrize("cls", [Wiener, JADE])
def test_candidates_keep_their_numbers(cls, raw):
    first = list_candidates(cls().fit(raw))
    assert {x.status for x in first} == {"remove", "keep"}
    assert first[0].peak_channel in ("Fp1", "Fp2", "F7", "F8")
    assert all(x.probability >= 0.7 for x in first if x.status == "remove")
    last = first[-1].number
    again = list_candidates(cls(select=[last], n_jobs=1).fit(raw))
    assert [x.peak_channel for x in again] == [x.peak_channel for x in first]
    assert_allclose([x.probability for x in again], [x.probability for x in first])
    assert [x.number for x in again if x.status == "remove"] == [last]


def test_candidates_of_other_methods_and_releases():
    assert list_candidates(stored("lms")) == []
    old = list_candidates(stored("jade", "v1"))
    assert len(old) == 8
    assert np.isnan(old[0].probability)

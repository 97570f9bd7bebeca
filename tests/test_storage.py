import io
import json
import zipfile

import mne
import numpy as np
import pytest
from make_saved_cleaners import CHANNELS, FOLDER, METHODS, artifact, as_raw, header
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from mne_eogclean import Infomax, Regression, read_cleaner, storage
from mne_eogclean._clean import make_cleaner
from mne_eogclean.cleaner import archive, state
from mne_eogclean.methods import method_class
from mne_eogclean.simulation import simulate_raw


@pytest.fixture(scope="module")
def raw():
    return simulate_raw(ch_names=CHANNELS, duration=40, sfreq=100)[0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cleaner.npz"


@pytest.fixture
def saved(raw, path):
    Regression().fit(raw).save(path)
    return path


def assert_same_output(first, second, raw):
    assert np.array_equal(*(c.transform(raw).get_data() for c in (first, second)))


def rewrite(path, edit=lambda header: None, **arrays):
    with np.load(path) as file:
        members = dict(file)
    header = json.loads(members["header"].tobytes())
    edit(header)
    members["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(path, **(members | arrays))


@pytest.mark.parametrize("method", METHODS)
def test_round_trip(method, raw, path):
    cleaner = make_cleaner(method).fit(raw)
    cleaner.save(path)
    read = read_cleaner(path)
    assert type(read) is type(cleaner)
    assert repr(read) == repr(cleaner)
    assert storage.fingerprint(read) == storage.fingerprint(cleaner)
    assert_same_output(read, cleaner, raw)
    assert set(state.dump(cleaner)) == state.declared(type(cleaner))


def test_a_renamed_attribute_is_refused_on_reading(saved, monkeypatch):
    monkeypatch.setitem(Regression.__annotations__, "_renamed_", np.ndarray)
    with pytest.raises(ValueError, match="lacks _renamed_"):
        read_cleaner(saved)


def test_a_file_keeps_its_constants(raw, path, monkeypatch):
    cleaner = make_cleaner("wiener").fit(raw)
    expected = cleaner.transform(raw).get_data()
    cleaner.save(path)
    monkeypatch.setitem(type(cleaner)._constants, "rounds", 1)
    assert np.array_equal(read_cleaner(path).transform(raw).get_data(), expected)
    assert not np.array_equal(cleaner.fit_transform(raw).get_data(), expected)


@pytest.mark.parametrize("own_ica", [False, True])
def test_files_name_no_person(own_ica, raw, path):
    raw = raw.copy().filter(1, None, picks="all")
    raw.info["subject_info"] = {"last_name": "Patientname"}
    raw.info["experimenter"] = raw.info["description"] = "Patientname"
    ica = (
        mne.preprocessing.ICA(6, method="picard", random_state=0).fit(raw)
        if own_ica
        else None
    )
    Infomax(ica=ica).fit(raw).save(path)
    assert b"Patientname" not in header(path)


@pytest.mark.parametrize("version", ["v1", "v2", "v3", "v4"])
@pytest.mark.parametrize("method", METHODS)
def test_stored_files_still_work(method, version):
    cleaner = read_cleaner(FOLDER / f"{version}/{method}.npz")
    assert type(cleaner) is method_class(method)
    expected = np.load(FOLDER / f"{version}/{method}_artifact.npy")
    found = artifact(cleaner, as_raw(np.load(FOLDER / version / "input.npy")))
    assert np.abs(expected).max() > 2e-5
    assert np.abs(found - expected).max() < 1e-3 * np.abs(expected).max()


@pytest.mark.parametrize(
    "params",
    [
        {"picks": slice(0, 6, 2)},
        {"picks": range(4)},
        {"picks": np.array([0, 2])},
        {"picks": np.array(["Fp1", "Cz"])},
        {"picks": ("Fp1", "Cz"), "verbose": False},
        {"eog": [("VEOG", "Pz"), "HEOG"]},
    ],
    ids=str,
)
def test_parameters_keep_their_types(params, raw, path):
    Regression(**params).fit(raw).save(path)
    read = read_cleaner(path).get_params()
    assert repr({name: read[name] for name in params}) == repr(params)


def test_a_users_ica_is_kept(raw, path):
    ica = mne.preprocessing.ICA(6, method="picard", random_state=0)
    ica.fit(raw.copy().filter(1, None))
    ica.exclude = [1]
    cleaner = Infomax(ica=ica, select=[0]).fit(raw)
    cleaner.save(path)
    read = read_cleaner(path)
    assert read.ica.exclude == [1]
    assert np.array_equal(read.ica.get_components(), ica.get_components())
    assert_same_output(read, cleaner, raw)
    assert_same_output(clone(read).fit(raw), cleaner, raw)


class Halved(Regression):
    def _fit(self, recording):
        super()._fit(recording)
        self.extras_ = {1: (np.float32(0.5), float("inf")), "dict": None}

    def _estimate(self, segment):
        return self.extras_[1][0] * super()._estimate(segment)


def test_a_users_class_is_never_imported(raw, path):
    cleaner = Halved().fit(raw)
    cleaner.save(path)
    with pytest.raises(ValueError, match=r"test_storage\.Halved.*cls=YourClass"):
        read_cleaner(path)
    with pytest.raises(ValueError, match="but cls is Regression"):
        read_cleaner(path, cls=Regression)
    read = read_cleaner(path, cls=Halved)
    assert read.extras_ == cleaner.extras_
    with pytest.warns(RuntimeWarning, match=r"Halved left 5\d%"):
        assert_same_output(read, cleaner, raw)


def test_what_cannot_be_stored(raw, path):
    cleaner = Regression().fit(raw)
    cleaner.rng_ = np.random.default_rng()
    with pytest.warns(RuntimeWarning, match="generator is saved as None"):
        cleaner.save(path)
    cleaner.rng_ = print
    with pytest.raises(TypeError, match="Cannot save rng_"):
        cleaner.save(path, overwrite=True)
    assert read_cleaner(path).rng_ is None


def test_refusals_to_save(raw, saved):
    cleaner = read_cleaner(saved)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        cleaner.save(saved)
    with pytest.raises(ValueError, match=r"must end in \.npz"):
        cleaner.save(saved.with_suffix(".fif"))
    with pytest.raises(FileNotFoundError, match="does not exist"):
        cleaner.save(saved.parent / "missing" / "cleaner.npz")
    with pytest.raises(NotFittedError, match="not fitted"):
        Regression().save(saved, overwrite=True)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def fill_disk(file, **arrays):
        file.write(b"half")
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez_compressed", fill_disk)
    with pytest.raises(OSError, match="No space"):
        read_cleaner(saved).save(saved, overwrite=True)
    assert list(saved.parent.iterdir()) == [saved]
    assert saved.read_bytes() == before


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_truncated(share, saved):
    whole = saved.read_bytes()
    saved.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match="truncated"):
        read_cleaner(saved)


def test_altered(saved):
    rewrite(saved, array_0=np.zeros(3))
    with pytest.raises(ValueError, match="checksum"):
        read_cleaner(saved)


def test_pickles_are_not_loaded(saved):
    rewrite(saved, array_0=np.array([{}], dtype=object))
    with pytest.raises(ValueError, match="allow_pickle=False"):
        read_cleaner(saved)


def test_foreign_or_missing(path):
    with pytest.raises(FileNotFoundError, match="There is no file"):
        read_cleaner(path)
    np.savez(path, weights=np.eye(2))
    with pytest.raises(ValueError, match="not a saved cleaner"):
        read_cleaner(path)


def test_newer(saved):
    rewrite(saved, lambda header: header.update(format_version=5))
    with pytest.raises(ValueError, match=r"newer format version 5.*Upgrade"):
        read_cleaner(saved)


def test_oversized(saved, monkeypatch):
    monkeypatch.setattr(archive, "_MOST_BYTES", 2**20)
    rewrite(saved, array_0=np.zeros(2**18))
    with pytest.raises(ValueError, match="too large"):
        read_cleaner(saved)


def test_a_huge_shape_is_not_allocated(path):
    member = io.BytesIO()
    layout = {"descr": "<f8", "fortran_order": False, "shape": (2**40,)}
    np.lib.format.write_array_header_1_0(member, layout)
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("header.npy", member.getvalue())
    with pytest.raises(ValueError, match="claims to be larger"):
        read_cleaner(path)

"""The four ICA methods: selection, MNE's ICA object, and limits."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import N_EEG, allowed, cut, rebuild, scene, snr
from numpy.testing import assert_allclose, assert_array_equal

from mne_eogclean import JADE, PSVD, SOBI, XCCA, FastICA, Infomax, read_cleaner

ICAS = [Infomax, FastICA, JADE, SOBI]
ALL = [*ICAS, PSVD, XCCA]


def score(cleaner, raw, truth):
    cleaned = cleaner.fit_transform(raw).get_data("eeg")
    return snr(cleaned, truth[: len(cleaned)])


def unnamed(raw):
    names = [f"ch{k}" for k in range(N_EEG)]
    return rebuild(raw.copy().pick("eeg"), names=names, montage=False)


def assert_same_removal(ours, theirs, raw):
    """Equal but for the drift, which the cleaners leave alone."""
    ours, theirs, before = (x.get_data("eeg") for x in (ours, theirs, raw))
    assert np.std(ours - theirs) < 0.03 * np.std(before - theirs)


def fit_mne(raw, n_components=8, picks="eeg", **params):
    params = {"fit_params": {"ortho": False, "extended": True}} | params
    ica = mne.preprocessing.ICA(n_components, method="picard", random_state=0, **params)
    return ica.fit(raw.copy().filter(1, 30, picks="all"), picks=picks, decim=4)


@pytest.fixture(scope="module")
def mne_ica():
    return fit_mne(scene()[0])


@pytest.mark.parametrize("select", ["auto", "template", "correlation", "fractal"])
@pytest.mark.parametrize("cls", [FastICA, JADE, SOBI])
def test_any_decomposition_takes_any_selection(cls, select):
    raw, truth = scene()
    assert score(cls(select=select, n_components=12), raw.pick("eeg"), truth) > 7


@pytest.mark.parametrize("cls", ALL)
def test_clean_eeg_is_left_alone_with_a_warning(cls):
    raw, _ = scene(blink_rate=0, saccade_rate=0)
    with pytest.warns(RuntimeWarning, match="found no ocular"):
        assert_array_equal(cls().fit_transform(raw).get_data(), raw.get_data())


@pytest.mark.parametrize("cls", ALL)
def test_unnamed_channels_without_eog(cls):
    raw, truth = scene(saccade_rate=0)
    assert score(cls(), unnamed(raw), truth) > 8


@pytest.mark.parametrize("cls", ALL)
def test_published_settings_remove_blinks(cls):
    raw, truth = scene(duration=30.0, sfreq=100.0)
    assert (
        score(cls.as_published(), raw, truth)
        > snr(raw.get_data("eeg"), truth[:N_EEG]) + 5
    )


def test_published_fractal_rule_removes_something_from_clean_eeg():
    raw, _ = scene(blink_rate=0, saccade_rate=0)
    assert 2 <= len(SOBI.as_published().fit(raw).exclude_) <= N_EEG // 3


def test_selection_works_with_few_components():
    raw, _ = scene(saccade_rate=0)
    assert JADE().fit(raw.pick(["Fp1", "Cz", "O1"])).exclude_ == [0]


@pytest.mark.parametrize("cls", [SOBI, PSVD])
def test_short_epochs_of_deficient_rank(cls):
    raw, truth = scene()
    epochs = cut(raw.set_eeg_reference(), 0.5)
    cleaned = np.hstack(cls().fit_transform(epochs).get_data("eeg"))
    assert snr(cleaned, truth[:N_EEG] - truth[:N_EEG].mean(axis=0)) > 6
    assert_allclose(cleaned.mean(axis=0), 0, atol=1e-15)


@pytest.mark.parametrize("cls", [JADE, PSVD, XCCA])
def test_meg_is_corrected_with_the_eeg(cls):
    raw, truth = scene()
    rng = np.random.default_rng(0)
    gain, noise = (
        1e-8 * rng.normal(size=(40, N_EEG)),
        5e-14 * rng.normal(size=(40, raw.n_times)),
    )
    info = mne.create_info([f"MEG{k}" for k in range(40)], raw.info["sfreq"], "mag")
    meg = mne.io.RawArray(gain @ raw.get_data("eeg") + noise, info)
    cleaned = cls().fit_transform(raw.add_channels([meg], force_update_info=True))
    assert snr(cleaned.get_data("mag") - noise, gain @ truth[:N_EEG]) > 6


@pytest.mark.parametrize("cls", [SOBI, PSVD])
def test_an_unmarked_noisy_channel_does_no_harm(cls):
    raw, truth = scene()
    x, others = raw.get_data(), np.delete(np.arange(N_EEG), 8)
    tidy = snr(cls().fit_transform(raw).get_data(others), truth[others])
    x[8] += 1e-3 * np.random.default_rng(0).normal(size=raw.n_times)
    cleaned = cls().fit_transform(rebuild(raw, x))
    assert snr(cleaned.get_data(others), truth[others]) > tidy - 1


@pytest.mark.parametrize("live", [False, True])
def test_hum_that_the_fit_never_saw_is_not_spread(live):
    raw, _ = scene()
    cleaner, x = JADE().fit(raw), raw.get_data()
    gains = 5e-5 * np.random.default_rng(0).normal(size=(len(x), 1))
    noisy = x + gains * np.sin(2 * np.pi * 50 * raw.times)
    removed = [
        y
        - (
            cleaner.stream().process(y)
            if live
            else cleaner.transform(rebuild(raw, y)).get_data()
        )
        for y in (x, noisy)
    ]
    assert snr(removed[1][:, 2000:], removed[0][:, 2000:]) > 20
    assert cleaner.stream().delay == 0


def test_rounding_does_not_change_infomax():
    raw, _ = scene()
    other = rebuild(raw, 1e6 * raw.get_data()).reorder_channels(raw.ch_names[::-1])
    first, second = (Infomax().fit(x).patterns_ for x in (raw, other))
    assert_allclose(second[::-1], 1e6 * first, atol=1e-8)


def test_infomax_finds_the_blinks_that_mne_does(mne_ica):
    ours = Infomax(n_components=8).fit(scene()[0]).patterns_[:, 0]
    assert abs(np.corrcoef(ours, mne_ica.get_components()[:, 0])[0, 1]) > 0.999


@pytest.mark.parametrize("cls", ICAS)
def test_ica_is_mnes_and_survives_files(cls, tmp_path):
    raw, _ = scene()
    cleaner = cls(n_components=8).fit(raw)
    cleaner.save(tmp_path / "eog.npz")
    read_cleaner(tmp_path / "eog.npz").ica_.save(tmp_path / "eog-ica.fif")
    for ica in (cleaner.ica_, mne.preprocessing.read_ica(tmp_path / "eog-ica.fif")):
        assert type(ica) is mne.preprocessing.ICA
        assert list(ica.exclude) == cleaner.exclude_
        assert_same_removal(cleaner.transform(raw), ica.apply(raw.copy()), raw)
        sources = ica.get_sources(raw).get_data()
        assert_allclose(sources, cleaner.filters_ @ raw.get_data("eeg"), atol=1e-4)


def test_mnes_plots_work_on_ica():
    raw, _ = scene()
    ica = SOBI(n_components=4).fit(rebuild(raw, montage=False)).ica_
    assert "4 ICA components" in repr(ica)
    assert len(ica.plot_components(show=False).axes) == 4
    assert len(ica.plot_properties(raw, picks=0, show=False)) == 1
    assert ica.plot_sources(raw, show=False).mne.info["bads"][0] == "ICA000"
    assert ica.find_bads_eog(raw, measure="correlation", threshold=0.8)[0][0] == 0
    plt.close("all")


def test_iclabel_works_on_ica():
    pytest.importorskip("onnxruntime")
    icalabel = pytest.importorskip("mne_icalabel")
    raw = scene(sfreq=250.0)[0].filter(1, None).set_eeg_reference()
    ica = Infomax(n_components=8).fit(raw).ica_
    with pytest.warns(RuntimeWarning, match="filtered between 1 and 100"):
        assert (
            icalabel.label_components(raw, ica, "iclabel")["labels"][0] == "eye blink"
        )


@pytest.mark.parametrize("whitened", [False, True])
def test_users_ica_with_users_list(mne_ica, whitened):
    raw, _ = scene()
    ica = mne_ica
    if whitened:
        raw.set_eeg_reference(projection=True).apply_proj()
        ica = fit_mne(raw, noise_cov=mne.make_ad_hoc_cov(raw.info))
    expected = ica.apply(raw.copy(), exclude=[0, 3])
    cleaner = JADE(ica=ica, select=[3, 0]).fit(
        raw.copy().reorder_channels(raw.ch_names[::-1])
    )
    assert_same_removal(cleaner.transform(raw), expected, raw)
    assert_allclose(
        cleaner.ica_.apply(raw.copy()).get_data(), expected.get_data(), atol=1e-15
    )
    assert ica.exclude == []


def test_users_ica_on_other_channels(mne_ica):
    raw, truth = scene()
    assert score(Infomax(ica=mne_ica), raw, truth) > 7
    with pytest.warns(RuntimeWarning, match="fitted with VEOG, HEOG"):
        assert score(Infomax(ica=fit_mne(raw, picks=["eeg", "eog"])), raw, truth) > 6
    with pytest.warns(RuntimeWarning, match="not part of ica"):
        cleaned = Infomax(ica=fit_mne(raw, picks=raw.ch_names[:17])).fit_transform(raw)
    assert_array_equal(cleaned.get_data([17, 18]), raw.get_data([17, 18]))
    with pytest.raises(ValueError, match="Only 0 of the 19 channels"):
        Infomax(ica=mne_ica).fit(unnamed(raw))


def test_a_solver_that_stops_early_says_so():
    with pytest.warns(RuntimeWarning, match="did not converge in 2 iterations"):
        JADE(max_iter=2).fit(scene()[0])


@pytest.mark.parametrize(
    ("cleaner", "error", "match"),
    [
        (JADE(n_components=41), ValueError, "at most 40"),
        (JADE(n_components="most"), ValueError, "n_components must be"),
        (JADE(select="kurtosis"), ValueError, "select must be one of"),
        (JADE(select=[0.5]), TypeError, "list of component numbers"),
        (JADE(select=[19]), ValueError, "there are 19, numbered from 0"),
        (JADE(select=[-1]), ValueError, "do not exist"),
        (JADE(threshold=1.5), ValueError, "threshold must be"),
        (JADE(ica="ica.fif"), TypeError, "ica must be a fitted"),
        (JADE(ica=mne.preprocessing.ICA()), ValueError, "ica is not fitted"),
        (SOBI(n_lags=10**6), ValueError, "at most 1000"),
        (FastICA(solver="newton"), ValueError, "solver must be one of"),
    ],
)
def test_bad_parameters(cleaner, error, match):
    with pytest.raises(error, match=match):
        cleaner.fit(scene()[0])


def test_too_little_data_names_a_method_that_works():
    raw, _ = scene()
    with pytest.raises(ValueError, match=r"at least 2 channels.*'swt'"):
        JADE().fit(raw.copy().pick(["Fp1"]))
    with pytest.raises(ValueError, match=r"too short.*method="):
        JADE().fit(raw.copy().crop(0, 3))
    x = raw.get_data()
    x[:N_EEG] = np.outer(np.linspace(1, 2, N_EEG), x[0])
    with pytest.raises(ValueError, match=r"two independent channels.*'swt'"):
        JADE().fit(rebuild(raw, x).pick("eeg"))
    with pytest.raises(ValueError, match="needs a reference"):
        JADE(select="correlation").fit(unnamed(raw))


@pytest.mark.parametrize("cls", [SOBI, PSVD])
@pytest.mark.filterwarnings("ignore:SOBI made TP10")  # while the headset settles
def test_blinks_of_a_headset_referenced_at_the_forehead(cls, data_dir):
    raw = mne.io.read_raw(data_dir / "muse_raw.fif", preload=True).filter(1, 20)
    # One of SOBI's four components holds the blinks with much of the EEG.
    with allowed(*["far from any"] * (cls is SOBI)):
        cleaned = cls().fit_transform(raw)
    before, after = (x.get_data("TP9", units="uV")[0] for x in (raw, cleaned))
    blinks = before < -70
    assert abs(np.median(after[blinks])) < 0.2 * abs(np.median(before[blinks]))

"""The Wiener cleaner against simulated truth, and on public recordings."""

from functools import cache

import mne
import numpy as np
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal

from mne_eogclean import CleaningWarning, Wiener, clean_eog, find_ocular_events, metrics
from mne_eogclean.simulation import simulate_raw

NOTHING = "no ocular activity"


@cache
def scene(montage="colin27_1020", ch_names=None, **params):
    return simulate_raw(montage, ch_names and list(ch_names), **params)


@cache
def fitted(**params):
    return Wiener().fit(scene(**params)[0])


def snr(after, truth):
    after, truth = (x.get_data("eeg") for x in (after, truth))
    return 10 * np.log10(truth.var(axis=1).sum() / (after - truth).var(axis=1).sum())


def unnamed(raw):
    info = mne.create_info(len(raw.ch_names), raw.info["sfreq"], "eeg")
    return mne.io.RawArray(raw.get_data(), info)


def plus(raw, added):
    return raw.copy().apply_function(lambda x: x + added, "eeg", channel_wise=False)


@pytest.mark.parametrize(
    ("params", "least"),
    [
        ({}, 19),
        ({"saccade_rate": 2.5}, 16.5),
        ({"eog": False}, 13),
        ({"eog": False, "saccade_rate": 2.5}, 8),
        ({"eog": False, "blink_rate": 70}, 10),
        ({"duration": 10.0}, 13),
        ({"ch_names": ("Fp1",), "eog": False}, 3),
        ({"ch_names": ("F3",)}, 15),
        ({"ch_names": ("Fp1", "Fp2", "T7", "T8"), "eog": False}, 5),
        ({"ch_names": ("Fz", "C3", "Cz", "Pz"), "eog": False}, 7),
        ({"montage": "biosemi32"}, 19),
        ({"montage": "biosemi128", "eog": False}, 13),
    ],
    ids=str,
)
def test_recovers_the_brain(params, least):
    raw, truth = scene(**params)
    assert snr(raw, truth) < least - 3
    assert snr(fitted(**params).transform(raw), truth) > least


def test_beats_the_best_regression_on_the_eog():
    raw, truth = scene()
    eog, artifact = raw.get_data("eog"), raw.get_data("eeg") - truth.get_data("eeg")
    ideal = plus(raw, -artifact @ np.linalg.pinv(eog) @ eog)
    assert snr(fitted().transform(raw), truth) > snr(ideal, truth) + 4


def test_needs_no_names_or_positions():
    raw, truth = scene(eog=False)
    named = snr(fitted(eog=False).transform(raw), truth)
    assert snr(clean_eog(unnamed(raw)), truth) > named - 1.5


@pytest.mark.parametrize("form", ["with EOG", "without", "unnamed", "noise"])
def test_clean_data_come_back_unchanged(form):
    raw = scene(blink_rate=0, saccade_rate=0, eog=form == "with EOG")[0]
    if form == "noise":
        rng = np.random.default_rng(0)
        raw = raw.copy().apply_function(lambda x: 1e-5 * rng.standard_normal(x.size))
    raw = unnamed(raw) if form == "unnamed" else raw
    cleaner = Wiener().fit(raw)
    with pytest.warns(RuntimeWarning, match=NOTHING):
        assert_array_equal(cleaner.transform(raw).get_data(), raw.get_data())
    assert cleaner.get_sources(raw).shape == (0, raw.n_times)
    assert not len(cleaner.events_)
    assert "none found" in repr(cleaner)
    stream = cleaner.stream()
    after = stream.process(raw.get_data())[:, stream.delay :]
    assert_array_equal(after, raw.get_data()[:, : -stream.delay])


def test_an_electrode_that_pops_is_no_eye():
    raw = unnamed(scene(blink_rate=0, saccade_rate=0, eog=False)[0])
    pops = np.zeros((len(raw.ch_names), raw.n_times))
    for k, start in enumerate(range(500, raw.n_times - 500, 1500)):
        pops[3, start:] += (-1) ** k * 150e-6 * np.exp(-raw.times[:-start] / 0.5)
    raw = plus(raw, pops)
    with pytest.warns(RuntimeWarning, match="returned unchanged"):
        assert_array_equal(clean_eog(raw).get_data(), raw.get_data())


def test_the_response_in_an_unnamed_average_is_no_blink():
    raw = scene(blink_rate=0, saccade_rate=0, eog=False)[0]
    wave = 1e-6 * evoked_response(raw.times[:250], np.array([0.3]))
    data = 0.05 * raw.get_data()[:, :250] + np.outer(np.linspace(1, 0.2, 19), wave)
    with pytest.warns(RuntimeWarning, match="too short.*Fit on a longer"):
        clean_eog(mne.EvokedArray(data, unnamed(raw).info))


def test_eeg_between_blinks_is_left_alone():
    raw, truth = scene(saccade_rate=0, eog=False)
    change = (
        fitted(saccade_rate=0, eog=False).transform(raw).get_data() - raw.get_data()
    )
    far = np.abs(raw.times[:, None] - truth.annotations.onset).min(axis=1) > 2
    assert far.mean() > 0.2
    assert change[:, far].std() < 0.07 * truth.get_data()[:, far].std()


def evoked_response(times, blinks):
    return 10 * np.exp(-0.5 * ((times[:, None] - blinks - 0.12) / 0.05) ** 2).sum(1)


def bursts(times):
    return np.clip(np.minimum(times % 12 - 5, 7.5 - times % 12) / 0.3, 0, 1)


def theta(times, blinks):
    return 30 * bursts(times) * np.sin(2 * np.pi * 6 * times)


def spike_and_wave(times, blinks):
    phase = times % (1 / 3)
    spike = np.exp(-0.5 * ((phase - 0.04) / 0.012) ** 2)
    wave = np.exp(-0.5 * ((phase - 0.18) / 0.05) ** 2)
    return bursts(times) * (180 * spike + 105 * wave - 56)


@pytest.mark.parametrize("eog", [True, False])
@pytest.mark.parametrize("course", [evoked_response, theta, spike_and_wave])
def test_frontal_brain_activity_survives(course, eog):
    raw, truth = scene(eog=eog)
    blinks = truth.annotations[truth.annotations.description == "blink"]
    positions = fitted(eog=eog).positions_
    distance = np.linalg.norm(positions - positions[raw.ch_names.index("Fz")], axis=1)
    wave = 1e-6 * course(raw.times, blinks.onset + blinks.duration / 3)
    added = np.outer(np.exp(-0.5 * (distance / 0.055) ** 2), wave)
    # It reaches the EOG leads as the rest of the brain does.
    spread = truth.get_data() @ np.linalg.pinv(truth.get_data("eeg"))
    after = clean_eog(mne.io.RawArray(raw.get_data() + spread @ added, raw.info))
    after = after.get_data("eeg")
    through = after - fitted(eog=eog).transform(raw).get_data("eeg")
    assert np.sum(through * added) / np.sum(added**2) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("eog", [True, False])
def test_conditions_with_and_without_blinks_agree(eog):
    """Every other trial of a second has a blink, and all have the same response."""
    raw = scene(blink_rate=0, saccade_rate=0, eog=eog, duration=200.0, sfreq=100.0)[0]
    blinking, truth = scene(saccade_rate=0, eog=eog)
    artifact = blinking.get_data() - truth.get_data()
    pattern = artifact[:, artifact[0].argmax()] / artifact[0].max()
    rng, t = np.random.default_rng(0), raw.times[:100]
    peaks, sizes = rng.uniform([[0.3], [1e-4]], [[0.6], [2.5e-4]], (2, 200))
    blinks = np.exp(-0.5 * ((t - peaks[:, None]) / 0.06) ** 2) * sizes[:, None]
    blinks[::2] = 0
    positions = fitted(eog=eog).positions_
    distance = np.linalg.norm(positions - positions[raw.ch_names.index("Fz")], axis=1)
    spread = truth.get_data() @ np.linalg.pinv(truth.get_data("eeg"))
    wave = 1e-6 * np.tile(evoked_response(t, np.array([0.3])), 200)
    response = np.outer(spread @ np.exp(-0.5 * (distance / 0.055) ** 2), wave)
    brain = raw.get_data() + response
    after = clean_eog(mne.io.RawArray(brain + np.outer(pattern, blinks), raw.info))
    rows = [raw.ch_names.index(name) for name in ("Fz", "Cz", "Pz")]
    free, blinked = (
        (after.get_data() - brain)[rows].reshape(3, 100, 2, -1).mean(1).swapaxes(0, 1)
    )
    assert np.abs(blinked - free).max() < 1.5e-6
    error, wave = blinked[0] - blinked[0, :10].mean(), wave[:100]
    assert abs(error @ wave) < 0.1 * (wave @ wave)


def test_keeps_the_rank_and_the_reference():
    raw = scene(eog=False)[0].copy().set_eeg_reference("average")
    after = clean_eog(raw).get_data()
    assert np.linalg.matrix_rank(after, rtol=1e-6) == len(after) - 1
    assert_allclose(after.mean(axis=0), 0, atol=1e-12)


def test_mains_noise_passes_untouched():
    raw, truth = scene()
    gains = np.random.default_rng(0).normal(size=19)
    hum = 50e-6 * np.outer(gains, np.sin(2 * np.pi * 50 * raw.times))
    after = plus(clean_eog(plus(raw, hum)), -hum)
    assert snr(after, truth) > snr(fitted().transform(raw), truth) - 0.5


def test_applies_at_another_rate():
    raw, truth = scene(sfreq=1000.0)
    cleaner = Wiener().fit(raw.copy().resample(100))
    assert snr(cleaner.transform(raw), truth) > snr(clean_eog(raw), truth) - 1.5


def test_short_epochs_are_cleaned_as_well_as_the_whole():
    raw, truth = scene()
    epochs = mne.make_fixed_length_epochs(raw, 0.5, preload=True)
    joined = mne.io.RawArray(np.hstack(clean_eog(epochs).get_data()), raw.info)
    assert snr(joined, truth) > snr(fitted().transform(raw), truth) - 3


def test_shows_patterns_sources_and_events():
    raw, truth = scene(saccade_rate=0)
    cleaner = fitted(saccade_rate=0)
    artifact = raw.get_data("eeg") - truth.get_data("eeg")
    blink = np.linalg.svd(artifact, full_matrices=False)[0][:, 0]
    assert_allclose(
        cleaner.patterns_[:, 0], blink / blink[np.abs(blink).argmax()], atol=0.03
    )
    removed = raw.get_data("eeg") - cleaner.transform(raw).get_data("eeg")
    assert_allclose(cleaner.patterns_ @ cleaner.get_sources(raw), removed, atol=1e-12)
    found = cleaner.events_.onset[cleaner.events_.description == "blink"]
    assert_allclose(found, truth.annotations.onset, atol=0.15)
    assert f"{found.size} blinks" in repr(cleaner)
    assert found.size == np.sum(find_ocular_events(raw).description == "blink")
    plt.close(cleaner.plot(show=False))


def test_candidates_can_be_chosen_by_number():
    raw, cleaner = scene()[0], fitted()
    assert np.all(np.diff(cleaner.probabilities_) <= 0)
    assert cleaner.selected_ == np.flatnonzero(cleaner.probabilities_ >= 0.7).tolist()
    same = clean_eog(raw, select=cleaner.selected_[::-1])
    assert_array_equal(same.get_data(), cleaner.transform(raw).get_data())
    last = cleaner.probabilities_.size - 1
    assert cleaner.probabilities_[last] < 0.1
    wrong = Wiener(select=[last]).fit(raw)
    with pytest.warns(CleaningWarning, match=rf"blinks.*select=\[0, {last}\]"):
        wrong.transform(raw)
    figure = cleaner.plot(show=False)
    assert any(ax.get_title().startswith(f"{last}: p = 0.0") for ax in figure.axes)
    plt.close(figure)
    with pytest.raises(ValueError, match="candidates that do not exist"):
        Wiener(select=[last + 1]).fit(raw)
    with pytest.raises(TypeError, match="select must be None, or a list"):
        Wiener(select="auto").fit(raw)
    with pytest.raises(ValueError, match="threshold must be a number above 0"):
        Wiener(threshold=0).fit(raw)


def test_a_near_miss_names_the_argument_that_would_take_it():
    with pytest.warns(CleaningWarning, match=r"reached threshold=1\..*select=\[0\]"):
        clean_eog(scene()[0], threshold=1)


def test_the_cause_of_finding_nothing_is_said():
    raw = scene(blink_rate=0, saccade_rate=0, eog=False)[0]
    with pytest.warns(CleaningWarning, match="No channel is near the eyes"):
        clean_eog(raw.copy().pick(["O1", "O2", "Pz"]))


def test_two_heads_are_told_apart_by_picks():
    heads = [scene(eog=False, random_state=seed)[0] for seed in (0, 1)]
    names = [f"{name}-{k}" for k in (0, 1) for name in heads[0].ch_names]
    data = np.vstack([raw.get_data() for raw in heads])
    raw = mne.io.RawArray(data, mne.create_info(names, 250.0, "eeg"))
    with pytest.warns(CleaningWarning, match=r"two heads.*picks="):
        Wiener().fit(raw)
    assert Wiener(picks=names[:19]).fit(raw).selected_


def test_max_sources():
    raw = scene()[0]
    assert fitted().patterns_.shape[1] > 1
    assert Wiener(max_sources=1).fit(raw).patterns_.shape == (19, 1)
    with pytest.raises(ValueError, match="max_sources must be an integer"):
        Wiener(max_sources=0).fit(raw)


@pytest.mark.parametrize(("delay", "least"), [(None, 16), (0.0, 12), (2.0, 16)])
def test_streams_later_data(delay, least):
    raw, truth = scene(duration=90.0)
    stream = Wiener().fit(raw.copy().crop(0, 60)).stream(delay=delay)
    assert stream.delay == int(250 * (0.25 if delay is None else delay))
    after = stream.process(raw.get_data(tmin=60))[:19, stream.delay :]
    brain = truth.get_data("eeg", tmin=60)[:, : after.shape[1]]
    assert 10 * np.log10(brain.var(1).sum() / (after - brain).var(1).sum()) > least


@pytest.mark.parametrize(
    ("file", "changed"),
    [
        ("eegmmidb/S001R03.edf", 0.2),
        ("paced_blinks_raw.fif", 0.2),
        ("muse_raw.fif", 0.35),
    ],
)
def test_recorded_blinks(data_dir, file, changed):
    raw = mne.io.read_raw(data_dir / file, preload=True, verbose="error")
    raw.filter(0.5, 40, picks="all")
    after = clean_eog(raw)
    assert metrics.blink_residual(raw, after) < 0.2
    assert metrics.quiet_change(raw, after) < changed


def test_recorded_evoked_response_of_blink_free_trials(data_dir):
    file = data_dir / "eeglab/eeglab_data_epochs_ica.set"
    epochs = mne.read_epochs_eeglab(file, eog=["EOG1", "EOG2"], verbose="error")
    free = np.ptp(epochs.get_data("FPz")[:, 0], axis=1) < 150e-6
    change = (clean_eog(epochs).get_data("eeg") - epochs.get_data("eeg"))[free].mean(0)
    assert np.sqrt(np.mean(change**2)) < 0.5e-6
    assert np.abs(change[1:]).max() < 1e-6  # FPz loses the trials' small eye movements
    evoked = epochs[free].average(picks="all")
    with pytest.warns(RuntimeWarning, match="removed nothing"):
        assert_array_equal(clean_eog(evoked).data, evoked.data)

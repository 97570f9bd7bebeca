import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_eogclean import (
    clean_eog,
    find_ocular_events,
    ocular_events_table,
    ocular_metadata,
)
from mne_eogclean.metrics import evaluate
from mne_eogclean.simulation import simulate_raw

SFREQ = 200.0
TIMES = np.arange(round(40 * SFREQ)) / SFREQ
BLINKS = np.arange(1.5, 40, 4)  # their peaks; each 250 µV high and 0.3 s long
# When, where to, and how far in µV of VEOG and HEOG.
SACCADES = [
    (3.5, "right", 0, 120),
    (7.5, "left", 0, -120),
    (11.5, "up", 130, 0),
    (15.5, "down", -130, 0),
    (19.5, "left", 0, -90),
    (27.5, "right", 0, 90),
]
CLOSED = 23.0, 24.2
# The detector now and then takes a small step of the background for a saccade.
LARGE_SACCADES = "kind == 'saccade' and size_uv > 32"


def ramp(time, length, times=TIMES):
    return np.sin(np.pi / 2 * np.clip((times - time) / length + 0.5, 0, 1)) ** 2


@pytest.fixture(scope="module")
def scene():
    """A simulated brain and head, with the eyes' waveforms written here."""
    names = "Fp1 Fp2 F7 F8 Fz Cz Pz O1 O2".split()
    params = {"ch_names": names, "duration": 40, "sfreq": SFREQ, "highpass": None}

    def ocular(**rates):
        raw, brain = simulate_raw(**params, **rates)
        return raw.get_data() - brain.get_data(), brain

    (blinks, brain), (gaze, _) = ocular(saccade_rate=0), ocular(blink_rate=0)
    lid = blinks[:, blinks[-2].argmax()] / blinks[-2].max()
    look = gaze @ np.linalg.pinv(gaze[-2:])
    lids = sum(ramp(t - 0.075, 0.15) - ramp(t + 0.075, 0.15) for t in BLINKS)
    lids = 250 * (lids + ramp(CLOSED[0], 0.15) - ramp(CLOSED[1], 0.2))
    steps = sum(np.outer(size, ramp(time, 0.04)) for time, _, *size in SACCADES)
    eyes = np.outer(lid, lids) + look @ steps
    return mne.io.RawArray(brain.get_data() + 1e-6 * eyes, brain.info, verbose=False)


@pytest.fixture
def raw(scene):
    return scene.copy()


@pytest.fixture(scope="module")
def table(scene):
    return ocular_events_table(scene)


def cut(raw, starts, seconds=1.0, **params):
    """Return epochs that begin at these times, 0.2 s before their events."""
    samples = raw.first_samp + np.rint((np.array(starts) + 0.2) * SFREQ).astype(int)
    events = np.c_[samples, 0 * samples, 1 + 0 * samples]
    return mne.Epochs(raw, events, tmax=seconds - 0.2, verbose=False, **params)


def middles(table):
    return (table.onset + table.duration / 2).to_numpy()


def test_blinks_have_their_time_size_and_duration(table):
    columns = "onset duration kind size_uv direction probability epoch"
    assert list(table) == columns.split()
    blinks = table.query("kind == 'blink' and duration < 1")
    assert_allclose(middles(blinks), BLINKS, atol=0.03)
    assert_allclose(blinks.size_uv, 250, rtol=0.15)
    above_a_fifth = 0.3 * 2 / np.pi * np.arccos(np.sqrt(0.2))
    assert_allclose(blinks.duration, above_a_fifth, atol=0.04)
    assert blinks.probability.between(0.5, 1).all()
    assert blinks.direction.isna().all()
    assert table.epoch.isna().all()


def test_a_long_closure_is_one_blink(table):
    (event,) = table.query("22.5 < onset < 25").itertuples()
    assert event.kind == "blink"
    assert_allclose([event.onset, event.onset + event.duration], CLOSED, atol=0.08)


def test_saccades_have_their_size_and_direction(table):
    times, directions, *sizes = zip(*SACCADES, strict=True)
    saccades = table.query(LARGE_SACCADES)
    assert_allclose(middles(saccades), times, atol=0.03)
    assert tuple(saccades.direction) == directions
    assert_allclose(saccades.size_uv, np.hypot(*sizes), atol=20)


@pytest.mark.parametrize("form", ["reversed", "unnamed", "monopolar", "none", "alone"])
def test_directions_with_other_leads(raw, form):
    expected, heog = [saccade[1] for saccade in SACCADES], raw.get_data("HEOG")
    if form in ("reversed", "unnamed"):
        raw.apply_function(np.negative, "eog")
    if form == "unnamed":
        raw.rename_channels({"VEOG": "EOG 1", "HEOG": "EOG 2"})
    elif form == "monopolar":  # without EEG, only the names tell the sides
        noise = np.random.default_rng(0).normal(0, 1e-6, heog.shape)
        data = np.vstack([raw.get_data("VEOG"), -heog / 2, heog / 2 + noise])
        info = mne.create_info(["VEOG", "HEOGL", "HEOGR"], SFREQ, "eog")
        raw = mne.io.RawArray(data, info, verbose=False)
    elif form == "none":
        raw.pick("eeg")
    elif form == "alone":
        raw.pick("eog")
        expected = [x if x in ("up", "down") else "horizontal" for x in expected]
    saccades = ocular_events_table(raw).query(LARGE_SACCADES)
    true = np.abs(middles(saccades)[:, None] - [x[0] for x in SACCADES]).argmin(axis=1)
    assert list(saccades.direction) == [expected[k] for k in true]
    assert {0, 1} <= set(true)


def test_epochs_list_and_count_their_events(raw):
    epochs = cut(raw, np.arange(39))
    table = ocular_events_table(epochs).query("kind == 'blink' and duration < 0.5")
    table = table.query("epoch != 23 and epoch != 24")
    assert_array_equal(table.epoch, BLINKS // 1)
    assert_allclose(middles(table), 0.3, atol=0.03)
    assert not epochs.preload

    epochs.load_data().drop([0, 2, 22, 23, 24], verbose=False)
    epochs.metadata = ocular_metadata(epochs)
    assert list(epochs.metadata) == ["n_blinks", "n_saccades", "horizontal_step_uv"]
    assert_array_equal(epochs["n_blinks == 1"].selection, BLINKS // 1)
    moved = np.isin(epochs.selection, [3, 7, 11, 15, 19, 27])
    assert_array_equal(epochs.metadata.n_saccades[moved], 1)
    assert epochs.metadata.n_saccades[~moved].mean() < 0.05
    assert_array_equal(epochs["horizontal_step_uv > 32"].selection, [3, 7, 19, 27])

    early = ocular_metadata(epochs, tmax=0.1)
    assert not early.n_blinks.any()
    assert early.horizontal_step_uv.max() < 32
    # A blink counts where the window holds only its end.
    late = epochs.metadata.join(ocular_metadata(epochs, 0.35, 0.8).add_prefix("late_"))
    assert_array_equal(late.late_n_blinks, late.n_blinks)


@pytest.mark.parametrize("peak_at", [0.03, 0.97])
def test_blinks_that_an_epoch_cuts_short_are_counted(raw, peak_at):
    still = [2.1, 4.1, 6.1, 8.1, 10.1, 12.1, 14.1, 16.1, 18.1, 30.1, 32.1, 34.1]
    starts = np.sort(np.r_[BLINKS[:5] - 0.5, BLINKS[7:] - peak_at, still])
    counts = ocular_metadata(cut(raw, starts)).n_blinks
    assert_array_equal(counts, ~np.isin(starts, still))


def test_annotations_of_resampled_epochs_fall_into_their_epochs(raw):
    epochs = cut(raw.crop(4), np.arange(16), preload=True).resample(100, verbose=False)
    found = find_ocular_events(epochs)
    blinks = found[found.description == "blink"]
    assert_allclose(blinks.onset + blinks.duration / 2, BLINKS[1:5], atol=0.04)
    assert [extra["epoch"] for extra in blinks.extras] == [1, 5, 9, 13]
    own = epochs.set_annotations(blinks).get_annotations_per_epoch()
    assert np.flatnonzero([*map(len, own)]).tolist() == [1, 5, 9, 13]


def test_no_epoch_is_passed_over_just_beyond_the_detectors_sample():
    # Epochs of 0.62 s are rounded up to 0.7, so that 240 s of them seem to be 270.
    times, rng = np.arange(62) / 100, np.random.default_rng(0)
    data = rng.normal(0, 5e-6, (420, 1, 62))
    data[::3] += 250e-6 * (ramp(0.23, 0.15, times) - ramp(0.38, 0.15, times))
    epochs = mne.EpochsArray(data, mne.create_info(1, 100, "eog"), verbose=False)
    assert_array_equal(ocular_events_table(epochs).epoch, np.arange(0, 420, 3))


def test_saccades_alone_give_no_blink():
    raw = simulate_raw(duration=120, blink_rate=0, saccade_rate=1)[0]
    assert set(find_ocular_events(raw).description) == {"saccade"}


def test_a_32_microvolt_rule():
    n, rng = 400, np.random.default_rng(0)
    params = {"duration": n, "sfreq": 128, "blink_rate": 0, "saccade_rate": 0}
    raw = simulate_raw(ch_names="Cz", **params)[0].pick("HEOG")
    data = 7e-6 * raw.get_data().reshape(n, 1, 128) / raw.get_data().std()
    times, signs = rng.uniform(0.2, 0.8, (n // 2, 1)), rng.choice([-1, 1], (n // 2, 1))
    data[::2, 0] += 40e-6 * signs * ramp(times, 0.03, np.arange(128) / 128)
    epochs = mne.EpochsArray(data, raw.info, verbose=False)
    flagged = ocular_metadata(epochs).horizontal_step_uv > 32
    assert flagged[::2].mean() >= 0.9
    assert flagged[1::2].mean() < 0.05


def test_blinks_in_a_tilted_horizontal_lead_are_no_steps(raw):
    raw["HEOG"] = raw.get_data("HEOG") + 0.3 * raw.get_data("VEOG")
    epochs = cut(raw, np.sort(np.r_[BLINKS - 0.5, BLINKS + 0.6, 3]))
    steps = ocular_metadata(epochs).horizontal_step_uv.to_numpy()
    assert np.flatnonzero(steps > 32).tolist() == [2]


def test_steps_without_a_horizontal_lead(raw):
    epochs = cut(raw.pick("eeg"), np.arange(20), preload=True)
    with pytest.warns(RuntimeWarning, match=r"between F7 and F8.*heog=\('F7', 'F8'\)"):
        steps = ocular_metadata(epochs).horizontal_step_uv
    assert set(steps.nlargest(3).index) == {3, 7, 19}
    chosen = ocular_metadata(epochs, heog=("F7", "F8")).horizontal_step_uv
    assert_allclose(chosen, steps)
    epochs.apply_function(lambda x: 0 * x, "O1")
    with pytest.warns(RuntimeWarning, match="O1 is flat. Name another lead"):
        assert ocular_metadata(epochs, heog="O1").horizontal_step_uv.isna().all()
    with pytest.warns(RuntimeWarning, match="horizontal_step_uv is NaN"):
        midline = ocular_metadata(epochs.pick(["Fz", "Cz", "Pz"]))
    assert midline.horizontal_step_uv.isna().all()


def test_epochs_that_cannot_be_searched_are_named(raw):
    raw["HEOG", 1250:1380] = np.nan
    raw.set_annotations(mne.Annotations(9.2, 0.6, "BAD_move"))
    epochs = cut(raw, np.arange(20), reject_by_annotation=False, baseline=None)
    with pytest.warns(RuntimeWarning, match="The epochs 6, 9 have BAD spans, gaps"):
        steps = ocular_metadata(epochs).horizontal_step_uv
    assert np.flatnonzero(steps.isna()).tolist() == [6]


def test_the_usual_filtering_and_no_epochs_at_all(raw):
    raw.filter(0.5, 30, verbose=False)  # which skips the EOG
    epochs = cut(raw, np.arange(20), preload=True)
    assert ocular_metadata(epochs).n_blinks.sum() == 5
    epochs.drop(np.arange(20), verbose=False)
    assert ocular_metadata(epochs).shape == (0, 3)
    assert ocular_events_table(epochs).shape == (0, 7)


@pytest.mark.parametrize(("date", "copy"), [(None, True), (1e9, False)])
def test_annotate_adds_to_the_markers_of_a_cropped_recording(raw, date, copy):
    raw.set_meas_date(date).set_annotations(mne.Annotations([12, 30], 0, "stimulus"))
    raw.crop(10.25)
    plain = clean_eog(raw, "regression")
    cleaned = clean_eog(raw, "regression", annotate=True, copy=copy)
    assert_array_equal(cleaned.get_data(), plain.get_data())
    assert (len(raw.annotations) == 2) == copy

    events, codes = mne.events_from_annotations(cleaned, verbose=False)
    seconds = events[:, 0] / SFREQ  # from the start of the uncropped recording
    assert_allclose(seconds[events[:, 2] == codes["stimulus"]], [12, 30])
    onsets = np.sort(np.r_[BLINKS[3:] - 0.1, CLOSED[0]])
    assert_allclose(seconds[events[:, 2] == codes["blink"]], onsets, atol=0.06)


def test_events_are_not_annotated_twice(raw, table):
    raw.set_annotations(mne.Annotations(table.onset[:5], 0.1, [*table.kind[:5]]))
    cleaned = clean_eog(raw, "regression", annotate=True)
    assert_allclose(cleaned.annotations.onset, table.onset, atol=1e-6)


def test_bad_input(raw):
    epochs = cut(raw, np.arange(5), preload=True)
    for inst in epochs, epochs.average():
        with pytest.raises(TypeError, match=r"annotate=True needs a Raw.*metadata"):
            clean_eog(inst, annotate=True, copy=False)
    with pytest.raises(ValueError, match="annotate must be one of True, False"):
        clean_eog(raw, annotate="blink")
    with pytest.raises(TypeError, match="inst must be an MNE Raw or Epochs; got Evo"):
        ocular_events_table(epochs.average())
    with pytest.raises(TypeError, match="For the events of a Raw, use ocular_events"):
        ocular_metadata(raw)
    with pytest.raises(ValueError, match=r"tmax must be .* at most 0.8.*; got 500"):
        ocular_metadata(epochs, 0, 500)
    with pytest.raises(ValueError, match="tmin must not be after tmax"):
        ocular_metadata(epochs, 0.5, 0.1)
    with pytest.raises(ValueError, match=r"heog must name a channel.*'HEO'"):
        ocular_metadata(epochs, heog="HEO")


def test_the_eeglab_sample(data_dir):
    path = data_dir / "eeglab/eeglab_data.set"
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    (closure,) = ocular_events_table(raw).query("206 < onset < 209").itertuples()
    assert closure.kind == "blink"
    assert closure.duration == pytest.approx(1, abs=0.2)
    events, codes = mne.events_from_annotations(raw, verbose=False)
    epochs = mne.Epochs(raw, events, codes["square"], -0.2, 0.8, verbose=False)
    large = np.ptp(epochs.get_data("FPz", verbose=False)[:, 0], axis=1) > 250e-6
    blinks = ocular_events_table(epochs).query("kind == 'blink'")
    assert_array_equal(blinks.epoch, np.flatnonzero(large))
    assert evaluate(epochs, epochs).n_blinks == 2

"""The header is a hint, and the samples are the evidence.

Each case is within 1.5 dB of the tidy recording, or warns with a remedy that works.
"""

from functools import cache

import mne
import numpy as np
import pytest
from helpers import N_EEG, VIRTUAL, allowed, clean, rebuild, scene, snr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mne_eogclean import LMS, Regression, Wiener, clean_eog, read_cleaner
from mne_eogclean.kernels import transfer
from mne_eogclean.methods import method_class

TOLERANCE = 1.5  # dB
SFREQ = 200
OTHER_FILTER = "EOG has had another filter"
both_methods = pytest.mark.parametrize("method", ["auto", "lms"])


@pytest.fixture(autouse=True)
def _quiet():
    with mne.use_log_level("warning"):
        yield


def score(inst, truth, method, *warnings, **params):
    after = clean(inst, method, *warnings, **params).get_data()[..., :N_EEG, :]
    truth = truth[..., :N_EEG, :]
    return 10 * np.log10(np.sum(truth**2) / np.sum((after - truth) ** 2))


@cache
def tidy(method, picks=("eeg", "eog"), **params):
    raw, truth = scene(**params)
    return score(raw.pick(list(picks)), truth, method)


def with_eog(change):
    raw, truth = scene()
    x = raw.get_data()
    x[N_EEG:] = change(x[N_EEG:])
    return rebuild(raw, x), truth


def noise(*shape, seed=1):
    return np.random.default_rng(seed).standard_normal(shape)


# The EOG has had another filter, delay, sign or reference.


def test_a_known_filter_and_delay_are_estimated():
    source = signal.lfilter([1], [1, -0.9], noise(15_000))
    sos = signal.butter(1, 0.5, "high", fs=50, output="sos")
    lead = np.roll(signal.sosfilt(sos, source), 2)
    eeg = np.array([source + 0.05 * noise(15_000, seed=2), noise(15_000, seed=3)])
    taper = signal.windows.tukey(15_000, 0.01)
    (found,) = transfer.estimate(lead[None], eeg, taper, 50.0)
    freqs = np.array([0.3, 0.5, 1, 2, 4, 8])
    applied = signal.sosfreqz(sos, freqs, fs=50)[1] * np.exp(-2j * np.pi * freqs * 0.04)
    assert_allclose(found.response(freqs) * applied, 1, atol=0.1)


@both_methods
@pytest.mark.parametrize("seconds", [0.03, -0.1])
def test_eog_that_is_late_or_early(method, seconds):
    raw, truth = with_eog(lambda x: np.roll(x, round(seconds * SFREQ), axis=1))
    assert score(raw, truth, method) > tidy(method) - TOLERANCE


@both_methods
@pytest.mark.parametrize("order", [1, 2])
def test_a_causal_high_pass_on_the_eog_alone(method, order):
    sos = signal.butter(order, 0.3, "high", fs=SFREQ, output="sos")
    raw, truth = with_eog(lambda x: signal.sosfilt(sos, x))
    assert score(raw, truth, method, OTHER_FILTER) > tidy(method, ("eeg",))


@both_methods
def test_an_iir_filter_that_skips_the_eog(method):
    raw, truth = scene()
    truth = rebuild(raw, truth).filter(1, 30, method="iir").get_data()

    def filtered(picks):
        return raw.copy().filter(1, 30, picks=picks, method="iir")

    skipped = score(filtered(None), truth, method, OTHER_FILTER)
    assert skipped > score(filtered(None).pick("eeg"), truth, method)
    remedied = score(filtered(["eeg", "eog"]), truth, method)
    assert remedied > tidy(method) - TOLERANCE


def test_a_saved_delay_serves_data_too_short_to_show_it(tmp_path):
    raw, truth = with_eog(lambda x: np.roll(x, 8, axis=1))
    Regression().fit(raw).save(tmp_path / "late.npz")
    after = read_cleaner(tmp_path / "late.npz").transform(raw.copy().crop(0, 10))
    expected = Regression().fit(scene()[0]).transform(scene()[0].crop(0, 10))
    truth = truth[:N_EEG, : after.n_times]
    scores = [snr(x.get_data("eeg"), truth) for x in (after, expected)]
    assert scores[0] > scores[1] - TOLERANCE
    with pytest.warns(RuntimeWarning, match="A stream cannot allow for that"):
        Regression().fit(raw).stream()


@both_methods
@pytest.mark.parametrize("marked", [True, False])
def test_a_sign_that_flips_between_runs(method, marked):
    raw, truth = with_eog(lambda x: x * np.repeat([1, -1], x.shape[1] // 2))
    if marked:
        runs = [rebuild(raw, x) for x in np.split(raw.get_data(), 2, axis=1)]
        raw = mne.concatenate_raws(runs)
    assert score(raw, truth, method) > tidy(method) - TOLERANCE


def test_a_sign_that_flips_after_the_fit():
    cleaner, (flipped, _) = LMS().fit(scene()[0]), with_eog(np.negative)
    expected = cleaner.transform(scene()[0]).get_data("eeg")
    assert_allclose(cleaner.transform(flipped).get_data("eeg"), expected, atol=1e-9)


@both_methods
@pytest.mark.parametrize("saccade_rate", [0.3, 2.5])
@pytest.mark.parametrize("names", ["VEOGu VEOGl HEOGl HEOGr", "EXG1 EXG2 EXG3 EXG4"])
def test_monopolar_leads_with_a_common_mode(method, saccade_rate, names):
    raw, truth = scene(saccade_rate=saccade_rate)
    x, common = raw.get_data(), signal.lfilter([1], [1, -0.97], noise(raw.n_times))
    common *= 3e-5 / common.std()
    leads = np.array([[0.7, 0], [-0.3, 0], [0, 0.5], [0, -0.5]]) @ x[N_EEG:]
    x = np.vstack([x[:N_EEG], leads + 1e-6 * noise(4, raw.n_times, seed=2)]) + common
    names, types = names.split(), ["eeg"] * N_EEG + ["eog"] * 4
    raw = rebuild(raw, x, raw.ch_names[:N_EEG] + names, types)
    named = score(raw, truth + common, method, eog=[names[:2], names[2:]])
    assert score(raw, truth + common, method) > named - TOLERANCE


# The header is wrong.


@both_methods
def test_a_low_pass_that_another_channel_had(method, tmp_path):
    edfio = pytest.importorskip("edfio")
    raw, truth = scene()
    signals = [
        edfio.EdfSignal(1e6 * x, SFREQ, label=name, physical_dimension="uV")
        for name, x in zip(raw.ch_names, raw.get_data(), strict=True)
    ]
    resp = noise(raw.n_times)
    signals.append(edfio.EdfSignal(resp, SFREQ, label="Resp", prefiltering="LP:0.9Hz"))
    edfio.Edf(signals).write(tmp_path / "psg.edf")
    raw = mne.io.read_raw(tmp_path / "psg.edf", preload=True, verbose="error")
    assert raw.info["lowpass"] == 0.9
    assert score(raw, truth, method) > tidy(method) - TOLERANCE


def baseline_corrected(raw):
    events = mne.make_fixed_length_events(raw, start=1, duration=1.5)
    return mne.Epochs(raw, events, tmin=-0.5, tmax=1.0, preload=True)


@both_methods
def test_a_baseline_that_was_shifted_in_time(method):
    epochs = baseline_corrected(scene()[0])
    expected = clean(epochs, method).get_data()
    assert_array_equal(clean(epochs.shift_time(-0.4), method).get_data(), expected)


@both_methods
def test_a_baseline_that_was_cropped(method):
    raw, truth = scene()
    epochs, truth = baseline_corrected(raw), baseline_corrected(rebuild(raw, truth))
    expected = score(epochs, truth.get_data(), method)
    epochs, truth = epochs.crop(-0.1, None), truth.crop(-0.1, None)
    after = clean(epochs, method, "baseline .* no longer among the samples")
    after, truth = (x.apply_baseline((None, 0)).get_data("eeg") for x in (after, truth))
    found = 10 * np.log10(np.sum(truth**2) / np.sum((after - truth) ** 2))
    assert found > expected - TOLERANCE


def test_runs_with_their_own_projectors_of_one_name():
    def projected(vector):
        raw = scene()[0]
        data = {"nrow": 1, "ncol": N_EEG, "row_names": None}
        data |= {
            "col_names": raw.ch_names[:N_EEG],
            "data": vector / np.linalg.norm(vector),
        }
        return raw.add_proj(
            [mne.Projection(data=data, desc="ECG-eeg-PCA-01")]
        ).apply_proj()

    first, second = projected(noise(1, N_EEG)), projected(noise(1, N_EEG, seed=2))
    cleaner = Wiener().fit(first)
    cleaner.transform(first)  # without a warning
    with pytest.warns(RuntimeWarning, match="differ from those of that name at fit"):
        after = cleaner.transform(second)
    assert np.abs(noise(1, N_EEG, seed=2) @ after.get_data("eeg")).max() < 1e-12


# Marks hide the eyes.


def marked_blinks(description, seconds):
    raw, truth = scene()
    eyes = (raw.get_data() - truth)[N_EEG]
    peaks = signal.find_peaks(eyes, prominence=8e-5, wlen=SFREQ)[0]
    marks = mne.Annotations(peaks / SFREQ - seconds / 2, seconds, description)
    return raw.set_annotations(marks, emit_warning=False), truth


@both_methods
@pytest.mark.parametrize("picks", [("eeg", "eog"), ("eeg",)])
@pytest.mark.parametrize(("name", "seconds"), [("bad_ET", 0.4), ("BAD_peak", 1.0)])
def test_marks_over_every_blink(method, picks, name, seconds):
    raw, truth = marked_blinks(name, seconds)
    assert score(raw.pick(list(picks)), truth, method) > tidy(method, picks) - TOLERANCE


def test_long_marks_that_hide_the_blinks_are_named():
    raw, truth = marked_blinks("BAD_segment", 4.5)
    with allowed("left|removed nothing|leave only|changed"):
        score(raw, truth, "auto", "annotations BAD_segment cover .* blinks")
    raw.annotations.rename({"BAD_segment": "BAD_blink"})
    assert score(raw, truth, "auto") > tidy("auto") - TOLERANCE


@pytest.mark.parametrize("as_epochs", [False, True])
@pytest.mark.parametrize("description", ["BAD_NAN", "BAD_loose"])
def test_marks_of_a_bad_channel_alone(description, as_epochs):
    raw = scene()[0]
    raw.info["bads"] = ["P4"]
    marks = mne.Annotations(5, 50, description, ch_names=[["P4"]])
    insts = [raw, raw.copy().set_annotations(marks)]
    if as_epochs:
        cut = {"duration": 2.0, "reject_by_annotation": False}
        insts = [mne.make_fixed_length_epochs(x, **cut) for x in insts]
    assert_array_equal(*(Regression().fit(x).weights_ for x in insts))


def test_all_but_two_seconds_bad():
    raw = scene()[0].set_annotations(mne.Annotations([0, 32], [30, 28], "BAD"))
    with allowed("cover"), pytest.warns(RuntimeWarning, match="leave only 2.0 s of 60"):
        LMS().fit(raw)


# The band is narrow.


@both_methods
def test_epochs_in_a_narrow_band(method):
    raw, truth = scene()

    def narrow(x):
        x = x.filter(4, 38, picks="all")
        return mne.make_fixed_length_epochs(x, 2.0, preload=True)

    epochs = narrow(raw.copy())
    without_header = mne.EpochsArray(epochs.get_data(), raw.info)
    for inst in epochs, without_header:
        with allowed("left|changed"):
            clean(inst, method, "next to nothing under 3 Hz.*before a high-pass")
    truth = narrow(rebuild(raw, truth)).get_data("eeg")
    remedied = narrow(clean(raw, method)).get_data("eeg")
    assert snr(remedied, truth) > tidy(method) - TOLERANCE


# The start is odd.


@both_methods
def test_zeros_before_large_offsets(method):
    raw, truth = scene()
    x, offsets = raw.get_data(), 2e-2 * noise(len(truth), 1)
    x += offsets
    x[:, :410] = 0
    after = clean(rebuild(raw, x), method).get_data()
    assert not after[:, :410].any()
    found = snr(after[:N_EEG, 410:] - offsets[:N_EEG], truth[:N_EEG, 410:])
    assert found > tidy(method) - TOLERANCE


@both_methods
def test_a_first_sample_that_is_far_off(method):
    raw = scene()[0]
    x = raw.get_data()
    expected = x - clean(raw, method).get_data()
    x[:, 0] += 3.6e-3 * noise(len(x))
    assert_allclose(x - clean(rebuild(raw, x), method).get_data(), expected, atol=5e-6)


def test_a_channel_at_its_rail_and_a_pop_in_another():
    raw, truth = scene()
    x = raw.get_data()
    x[4, : int(0.6 * raw.n_times)] = 3e-3
    x[9] += 5e-3 * np.exp(-np.abs(raw.times - 20) / 0.3) * (raw.times > 20)
    removed = x - clean(rebuild(raw, x), "auto").get_data()
    rows = np.delete(np.arange(N_EEG), 4)
    found = snr((raw.get_data() - removed)[rows], truth[rows])
    assert found > tidy("auto") - TOLERANCE


# Roles


def with_channels(rows, names, kind, picks=("eeg", "eog")):
    raw, truth = scene()
    raw.pick(list(picks))
    types = raw.get_channel_types() + [kind] * len(names)
    x = np.vstack([raw.get_data(), rows])
    return rebuild(raw, x, raw.ch_names + names, types), truth


def depth(count):
    return 3e-5 * signal.lfilter([1], [1, -0.97], noise(count, 60 * SFREQ))


@pytest.mark.parametrize(("kind", "count"), [("seeg", 2), ("eeg", 6)])
def test_contacts_called_lo_are_no_eog(kind, count):
    names = [f"LO{k + 1}" for k in range(count)]
    cleaner = Wiener().fit(with_channels(depth(count), names, kind, ["eeg"])[0])
    assert cleaner.n_eog_ == 0
    assert cleaner.ch_names_[N_EEG:] == names


def test_pupil_channels_are_not_cleaned():
    names = ["R-Dia-X-(mm)", "L-GAZE-X", "pupil_left"]
    raw, _ = with_channels(3 + noise(3, 60 * SFREQ), names, "eeg")
    assert_array_equal(clean_eog(raw).get_data(names), raw.get_data(names))


def test_csd_without_eog():
    raw, truth = scene()
    raw, truth = (
        mne.preprocessing.compute_current_source_density(x.pick("eeg"))
        for x in (raw, rebuild(raw, truth))
    )
    after = clean(raw, "lms", VIRTUAL).get_data()
    assert snr(after, truth.get_data()) > snr(raw.get_data(), truth.get_data()) + 3


def test_an_electrode_on_the_face_is_not_far_from_the_eyes():
    # Against a reference at the vertex, it holds the signal of that electrode.
    raw, _ = scene(blink_rate=0, saccade_rate=0.0)
    lead = raw.get_data("O1") + 1e-6 * noise(1, raw.n_times)
    x, names = np.vstack([raw.get_data("eeg"), lead]), [*raw.ch_names[:N_EEG], "E127"]
    raw = rebuild(raw, x, names, ["eeg"] * N_EEG + ["eog"])
    with pytest.warns(RuntimeWarning, match="far from the eyes"):
        assert Wiener().fit(raw).n_eog_ == 0
    raw.info["chs"][-1]["loc"][:3] = -0.03, 0.08, -0.03
    assert Wiener().fit(raw).references_ == ["E127"]


@both_methods
def test_depth_contacts_typed_eeg_beside_sound_eog(method):
    raw, truth = with_channels(depth(24), [f"LA{k}" for k in range(24)], "eeg")
    assert method_class(method)().fit(raw).references_ == ["VEOG", "HEOG"]
    assert score(raw, truth, method) > tidy(method) - TOLERANCE


# A reference is missing.


def test_free_viewing_with_a_veog_only():
    raw, truth = scene(saccade_rate=2.5)
    found = score(raw.drop_channels("HEOG"), truth, "lms", "that the EOG misses")
    assert found > tidy("lms", ("eeg",), saccade_rate=2.5)


@both_methods
def test_two_heads_in_one_file(method):
    (one, truth), (other, _) = scene(), scene(random_state=1)
    names = [f"{name}-{k}" for k in (1, 2) for name in one.ch_names]
    x, types = (
        np.vstack([one.get_data(), other.get_data()]),
        one.get_channel_types() * 2,
    )
    raw = rebuild(one, x, names, types, montage=False).drop_channels(names[-2:])
    with allowed("left|changed|misses"):
        clean(raw, method, "two heads in one file")
    remedy = {"picks": names[:N_EEG], "eog": names[N_EEG : N_EEG + 2]}
    assert score(raw, truth, method, **remedy) > tidy(method) - TOLERANCE


# Limits


@pytest.mark.parametrize(
    ("sfreq", "message"),
    [(1e9, "limit is 200000 Hz.*resample"), (1e-4, "lasts 116 days.*limit is 31")],
)
def test_absurd_rates_are_refused(sfreq, message):
    raw = mne.io.RawArray(noise(2, 1000), mne.create_info(2, sfreq, "eeg"))
    with pytest.raises(ValueError, match=message):
        clean_eog(raw)


def test_too_many_annotations_are_refused(monkeypatch):
    monkeypatch.setattr("mne_eogclean.recording.container.MAX_ANNOTATIONS", 5)
    raw = scene()[0].set_annotations(mne.Annotations(np.arange(6), 0, "note"))
    with pytest.raises(ValueError, match="6 annotations, and the limit is 5"):
        clean_eog(raw)


# Epochs are worked on together, and must not affect each other.


@pytest.mark.parametrize("method", ["auto", "lms", "rls", "armax", "swt"])
@pytest.mark.parametrize("seconds", [0.3, 1.5])
def test_an_epoch_does_not_depend_on_its_neighbours(method, seconds):
    raw = scene()[0]
    cleaner = method_class(method)().fit(raw)
    epochs = mne.make_fixed_length_epochs(raw, seconds, preload=True)
    order = np.random.default_rng(0).permutation(len(epochs))
    with allowed("left|changed"):
        after, shuffled = (
            cleaner.transform(x).get_data() for x in (epochs, epochs[order])
        )
    assert np.abs(after - epochs.get_data()).max() > 5e-5
    assert_allclose(shuffled, after[order], atol=1e-9)

import mne
import numpy as np
import pytest
from helpers import allowed
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal, stats

from mne_eogclean import Segment, Wiener, find_ocular_events
from mne_eogclean.metrics import evaluate
from mne_eogclean.ocular.eyes import Eyes
from mne_eogclean.ocular.sample import Sample
from mne_eogclean.recording import open_recording
from mne_eogclean.simulation import simulate_raw

SFREQ = 250.0
PEAKS = np.arange(2.0, 59.0, 3.7)


def trace(peaks=PEAKS, sfreq=SFREQ, seconds=60, noise=1.0):
    """Blinks 20 high and 0.35 s long, on noise with an alpha rhythm."""
    times = np.arange(int(seconds * sfreq)) / sfreq
    phase = np.clip((times - np.array(peaks)[:, None]) / 0.35, -0.5, 0.5)
    background = np.random.default_rng(0).standard_normal(len(times))
    background += 2 * np.sin(2 * np.pi * 9.7 * times)
    return 20 * np.sum(np.cos(np.pi * phase) ** 2, axis=0) + noise * background


def find_events(x, sfreq, marks=None):
    """Return the events in some EOG leads."""
    x = np.atleast_2d(x)
    raw = mne.io.RawArray(x, mne.create_info(len(x), sfreq, "eog"))
    with allowed("clipped|flat for a while"):
        recording = open_recording(raw.set_annotations(marks))
    return Eyes.of(recording).throughout(recording).events(sfreq)


def blink_times(x, sfreq=SFREQ, **kwargs):
    return find_events(x, sfreq, **kwargs).blinks.peak / sfreq


def as_raw(x, name="VEOG", kind="eog"):
    return mne.io.RawArray(x[None], mne.create_info([name], SFREQ, kind), verbose=False)


def centres(annotations, kind):
    middle = annotations.onset + annotations.duration / 2
    return middle[annotations.description == kind]


def matched(found, true, tolerance):
    return np.abs(found[:, None] - true).min(axis=1) < tolerance


@pytest.fixture(scope="module")
def simulated():
    return simulate_raw(duration=90)


@pytest.mark.parametrize("sfreq", [50.0, 128.0, 250.0, 600.614, 2048.0])
def test_blinks_are_found_at_any_rate(sfreq):
    events = find_events(trace(sfreq=sfreq), sfreq)
    assert events.is_blink.all()
    assert_allclose(events.peak / sfreq, PEAKS, atol=0.03)
    assert_allclose((events.offset - events.onset) / sfreq, 0.33, atol=0.08)


@pytest.mark.parametrize("gain", [-1.0, 1e-13, -1e9])
def test_units_sign_and_offset_do_not_matter(gain):
    assert_array_equal(blink_times(gain * (trace() + 1e4)), blink_times(trace()))


def test_blinks_without_noise():
    assert_allclose(blink_times(trace(noise=0)), PEAKS, atol=0.01)


@pytest.mark.parametrize("gap", [1.0, 0.6])
def test_heavy_blinker(gap):
    peaks = np.arange(1, 59, gap)
    assert_allclose(blink_times(trace(peaks)), peaks, atol=0.03)


def test_mains_and_drift():
    times = np.arange(15000) / SFREQ
    x = trace() + 50 * np.sin(2 * np.pi * 50 * times) + 3 * times
    assert_allclose(blink_times(x), PEAKS, atol=0.03)


@pytest.mark.parametrize("n_samples", [1, 10, 50, 500])
@pytest.mark.parametrize("height", [1e5, -1e5])
def test_huge_transient_hides_nothing(n_samples, height):
    x = trace()
    x[7600 : 7600 + n_samples] += height * signal.windows.hann(n_samples + 2)[1:-1]
    far = np.abs(PEAKS - 31.4) > 1.5
    found = blink_times(x)
    assert matched(PEAKS[far], found, 0.03).all()
    assert matched(found, PEAKS, 0.1).all()
    blinks = centres(find_ocular_events(as_raw(x)), "blink")
    assert matched(PEAKS[far], blinks, 0.05).all()


def test_a_flickering_last_bit_is_no_event():
    x = np.round(0.3 * np.random.default_rng(0).standard_normal(150_000))
    assert len(find_events(x, SFREQ)) == 0


def test_spikes_are_no_events():
    x = trace([])
    for sample in range(4):
        x[100 + sample :: 200] += 60
    assert len(find_events(x, SFREQ)) == 0


def test_lead_that_is_dead_most_of_the_time():
    x = np.r_[trace(), np.zeros(40000)]
    assert_allclose(find_events(x, SFREQ).peak / SFREQ, PEAKS, atol=0.03)


def test_saccades_are_told_from_blinks():
    jumps = np.arange(3.5, 59, 3.7)
    times = np.arange(15000) / SFREQ
    ramps = np.clip((times - jumps[:, None]) / 0.04 + 0.5, 0, 1)
    gaze = 15 * (-1) ** np.arange(len(jumps)) @ ramps + trace([])[::-1]
    events = find_events(np.array([gaze, trace()]), SFREQ)
    assert_allclose(events.saccades.peak / SFREQ, jumps, atol=0.03)
    assert_allclose(events.blinks.peak / SFREQ, PEAKS, atol=0.03)
    assert_array_equal(events.clearest(np.array([gaze, trace()])), events.is_blink)


def test_steps_at_breaks_and_bad_samples_are_no_events():
    x = trace() + np.repeat([0, 500, -900], 5000)
    marks = mne.Annotations([0, 20, 40], [8, 0, 0], ["BAD", *2 * ["EDGE boundary"]])
    events = find_events(x, SFREQ, marks)
    assert_allclose(events.peak / SFREQ, PEAKS[2:], atol=0.03)


def test_mask_and_within():
    events = find_events(trace([2.0, 6.0], seconds=10), SFREQ)
    assert events.mask(2500)[[500, 1000, 1500]].tolist() == [True, False, True]
    assert events.mask(2500, pad=10).sum() == events.mask(2500).sum() + 40
    later = events.within(1490, 2500)
    assert later.onset.tolist() == [0]
    assert later.peak.tolist() == [events.peak[1] - 1490]


@pytest.mark.parametrize("shape", [(0, 1000), (1, 1), (2, 20)])
def test_next_to_no_data(shape):
    x, nowhere = np.ones(shape), np.zeros((0, 3))
    segment = Segment(x[:0], x, np.ones(shape[1], bool), SFREQ)
    sample = Sample.gather([segment], len(x), [], nowhere, nowhere)
    assert len(Eyes.within(sample).events(SFREQ)) == 0


@pytest.mark.parametrize("eog", [None, "Fp1"])
@pytest.mark.parametrize("kind", ["zero", "constant", "white", "brown"])
def test_nothing_in_flat_or_noise(kind, eog):
    white = np.random.default_rng(1).standard_normal(150_000)
    x = {"zero": 0 * white, "constant": 0 * white + 3, "white": white}
    raw = as_raw(x.get(kind, white.cumsum()), "Fp1", "eeg")
    assert len(find_ocular_events(raw, eog=eog)) == 0


@pytest.mark.parametrize("layout", ["eog", "frontal", "unnamed"])
def test_simulated_recording(simulated, layout):
    raw, truth = simulated
    if layout != "eog":
        raw = raw.copy().pick("eeg")
    if layout == "unnamed":
        info = mne.create_info(len(raw.ch_names), SFREQ, "eeg")
        raw = mne.io.RawArray(raw.get_data(), info, verbose=False)
    found, true = find_ocular_events(raw), truth.annotations
    assert_allclose(centres(found, "blink"), centres(true, "blink"), atol=0.12)
    if layout == "eog":
        saccades = centres(found, "saccade"), centres(true, "saccade")
        assert matched(*saccades, 0.05).mean() > 0.95
        assert matched(*saccades[::-1], 0.05).mean() > 0.9


def test_blinks_are_found_beyond_the_picked_channels(simulated):
    raw, truth = simulated
    found = find_ocular_events(raw.copy().pick("eeg"), picks=["O1", "O2"])
    assert_allclose(
        centres(found, "blink"), centres(truth.annotations, "blink"), atol=0.12
    )


def test_nothing_in_simulated_brain_activity(simulated):
    assert len(find_ocular_events(simulated[1])) == 0


@pytest.mark.parametrize("date", [None, 1e9])
def test_annotations_fit_a_cropped_recording(date):
    raw = as_raw(trace()).set_meas_date(date).crop(10.5)
    raw.set_annotations(find_ocular_events(raw))
    assert_allclose(centres(raw.annotations, "blink"), PEAKS[3:], atol=0.04)


def test_bad_spans_and_nan_are_passed_over():
    x = trace()
    x[10000:10300] = np.nan
    raw = as_raw(x).set_annotations(mne.Annotations(1.0, 5.5, "BAD_move"))
    found = find_ocular_events(raw)
    assert_allclose(centres(found, "blink"), PEAKS[2:], atol=0.04)
    assert len(found) == len(PEAKS[2:])


def test_needs_a_raw():
    with pytest.raises(TypeError, match="raw must be an MNE Raw or Epochs; got nd"):
        find_ocular_events(trace())


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("eeglab/eeglab_data.set", 13, 16),
        ("graz_layout_raw.fif", 8, 14),
        ("paced_blinks_raw.fif", 97, 103),
        ("muse_raw.fif", 95, 120),
        ("eegmat/Subject00_1.edf", 0, 0),
    ],
)
def test_blink_counts_of_real_recordings(data_dir, name, low, high):
    found = find_ocular_events(mne.io.read_raw(data_dir / name, verbose="error"))
    assert low <= np.sum(found.description == "blink") <= high


@pytest.mark.parametrize("highpass", [None, (1, 0.5), (2, 1.0), (4, 0.3)])
@pytest.mark.parametrize("width", [0.05, 0.12])
@pytest.mark.parametrize("sign", [1, -1])
def test_large_blinks_with_a_rebound_are_blinks(highpass, width, sign):
    rng, times = np.random.default_rng(3), np.arange(128 * 90) / 128
    peaks = np.cumsum(rng.uniform(1.5, 4, 24))
    lags = times - peaks[:, None]
    x = rng.uniform(30, 60, 24) @ np.exp(
        -0.5 * (lags / np.where(lags < 0, 0.8, 1.4) / width) ** 2
    )
    if highpass:  # an amplifier's, whose rebound is as large as the blink
        x = signal.lfilter(*signal.butter(*highpass, "high", fs=128), x)
    noise = signal.lfilter([0.4], [1, -0.9], rng.standard_normal(times.size))
    events = find_events(sign * x + noise, 128)
    assert len(events.blinks) == peaks.size
    assert np.abs(events.blinks.peak / 128 - peaks).max() < 0.15
    assert len(events.saccades) <= 2


def test_blinks_that_were_marked_on_video(data_dir):
    raw = mne.io.read_raw(data_dir / "eyelid_video_raw.fif", verbose="error")
    marks, found = raw.annotations, find_ocular_events(raw)
    found = found[found.description == "blink"]
    overlap = (found.onset[:, None] < marks.onset + marks.duration) & (
        (found.onset + found.duration)[:, None] > marks.onset
    )
    marked = overlap.any(axis=0)
    assert marked.mean() >= 0.98
    assert overlap.any(axis=1).mean() >= 0.93
    shared = np.minimum(
        (found.onset + found.duration)[:, None], marks.onset + marks.duration
    ) - np.maximum(found.onset[:, None], marks.onset)
    durations = found.duration[shared.argmax(axis=0)]
    assert np.corrcoef(durations[marked], marks.duration[marked])[0, 1] >= 0.75
    # The marks leave out partial closures, which the video shows all the same.
    aperture = ndimage.uniform_filter1d(raw.get_data("misc")[0], 15)
    dip = ndimage.median_filter(aperture, 301) - aperture
    deepest = ndimage.maximum_filter1d(dip, 60)[raw.time_as_index(found.onset + 0.3)]
    closing = deepest > 4 * stats.median_abs_deviation(dip, scale="normal")
    assert np.mean(overlap.any(axis=1) | closing) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_movements_neither_hide_blinks_nor_pass_for_them(seed):
    raw, truth = simulate_raw(eog=False, saccade_rate=0, random_state=seed)
    rng = np.random.default_rng(seed)
    jolts = np.zeros(raw.n_times)
    jolts[rng.integers(raw.n_times, size=25)] = -rng.uniform(300e-6, 500e-6, 25)
    jolts = signal.convolve(jolts, signal.windows.hann(90), "same")
    raw[:] = raw.get_data() + np.outer(rng.normal(1, 0.05, 19), jolts)
    found = centres(find_ocular_events(raw), "blink")
    true = centres(truth.annotations, "blink")
    assert matched(found, true, 0.15).all()
    assert matched(true, found, 0.15).mean() > 0.9


def test_bursts_under_anaesthesia_are_no_blinks(data_dir):
    raw = mne.io.read_raw(data_dir / "anaesthesia.edf", verbose="error")
    assert "blink" not in find_ocular_events(raw.crop(1800, 2100)).description


@pytest.mark.parametrize("name", ["eeglab/eeglab_data.set", "muse_raw.fif"])
def test_one_count_everywhere(data_dir, name):
    raw = mne.io.read_raw(data_dir / name, verbose="error").crop(0, 120)
    counts = [
        np.sum(events.description == "blink")
        for events in (find_ocular_events(raw), Wiener().fit(raw).events_)
    ]
    assert counts == [evaluate(raw, raw).n_blinks] * 2
    assert counts[0] > 3

"""Online cleaning."""

import pickle
from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from helpers import METHODS, N_EEG, RECURSIVE, allowed, rebuild, scene, snr
from mne.filter import filter_data
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from mne_eogclean import LMS, RLS, XCCA, CleaningWarning, Wiener
from mne_eogclean.methods import method_class

streaming = pytest.mark.parametrize("method", [m for m in METHODS if m != "xcca"])
FIT, LIVE = slice(12_000), slice(12_000, 18_000)


def live():
    raw, truth = scene(duration=90.0)
    return raw.get_data()[:, LIVE], truth[:N_EEG, LIVE]


@cache
def fitted(method):
    raw = scene(duration=90.0)[0]
    return method_class(method)().fit(rebuild(raw, raw.get_data()[:, FIT]))


@cache
def streamed(method):
    stream = fitted(method).stream()
    return stream.process(live()[0]), stream.delay


def score(out, delay, start=0):
    truth = live()[1]
    return snr(out[:N_EEG, start + delay :], truth[:, start : truth.shape[1] - delay])


def in_chunks(stream, x):
    sizes = np.random.default_rng(0).choice([0, 1, 2, 7, 50, 333], 40)
    return np.hstack([stream.process(part) for part in np.split(x, sizes.cumsum(), 1)])


@streaming
def test_streams_come_close_to_offline(method):
    x, (out, delay) = live()[0], streamed(method)
    offline = fitted(method).transform(rebuild(scene()[0], x)).get_data()
    assert score(out, delay) > max(score(offline, 0) - 5, score(x, 0) + 3)
    assert_array_equal(out[N_EEG:, delay:], x[N_EEG:, : x.shape[1] - delay])
    if method in ("auto", "swt", "psvd", "defl"):
        assert 0 < delay <= (50 if method == "auto" else 400)
    else:
        assert delay == 0


@streaming
def test_chunks_and_the_future_do_not_matter(method):
    stream, x = fitted(method).stream(), live()[0][:, :3000]
    stream.process(x[:, :500])
    stream.reset()
    assert_allclose(
        in_chunks(stream, x), streamed(method)[0][:, :3000], rtol=0, atol=1e-12
    )
    assert_array_equal(x, live()[0][:, :3000])


@streaming
def test_faults_do_not_poison_the_state(method):
    stream, x = fitted(method).stream(), live()[0]
    x += 0.02 * np.random.default_rng(0).standard_normal((len(x), 1))
    offsets = (x - live()[0])[:, :1]
    x[:, 0] = x[N_EEG, 100:140] = x[:, 300:310] = np.nan
    x[0, 400], x[N_EEG, 500], x[1, 600] = np.inf, 0.5, -1e30
    out, delay = stream.process(x), stream.delay
    assert_array_equal(
        np.isfinite(out[:, delay:]), np.isfinite(x[:, : x.shape[1] - delay])
    )
    assert score(out - offsets, delay, 1000) > score(*streamed(method), 1000) - 1.5


@streaming
def test_a_copy_goes_on_alone_and_alike(method):
    stream, x = fitted(method).stream(), live()[0][:, :800]
    stream.process(x[:, :333])
    for other in (deepcopy(stream), pickle.loads(pickle.dumps(stream)), stream):
        expected = streamed(method)[0][:, 333:800]
        assert_allclose(other.process(x[:, 333:]), expected, rtol=0, atol=1e-12)


def pop(n, start, size=5e-3, rise=0.05):
    t = np.maximum(np.arange(n) - start + 1, 0) / 200
    return size * np.minimum(t / rise, 1) * np.exp(-t / 0.5)


def with_fault(kind, row, span=slice(1000, 2400)):
    x, rng = live()[0][:, :4400], np.random.default_rng(0)
    noise = rng.standard_normal(x[row, span].shape)
    if kind == "pop":
        x[row] += pop(4400, span.start)
    else:
        x[row, span] = {
            "walk": 2e-5 * noise.cumsum(axis=-1),
            "nan": np.nan,
            "rail": 0.1,
            "quiet": 2e-6 * noise,
        }[kind]
    return x


@streaming
def test_a_failing_channel_is_left_out_and_taken_back(method):
    stream, x = fitted(method).stream(), with_fault("walk", 3)
    tidy, delay = streamed(method)
    x[3, 1000:2400] *= 3
    with pytest.warns(CleaningWarning, match=r"F3: failing 5.\d s into") as caught:
        parts = [stream.process(x[:, :1200]), stream.process(x[:, 1200:2400])]
    assert (stream.failing, len(caught)) == (["F3"], 1)
    with pytest.warns(CleaningWarning, match=r"F3: recovered 1\d.\d s into") as caught:
        out = np.hstack([*parts, stream.process(x[:, 2400:])])[:, delay:]
    assert (stream.failing, len(caught)) == ([], 1)
    assert_array_equal(out[3, 1200:2400], x[3, 1200:2400])
    tidy, truth = tidy[:, delay:], live()[1]
    for part in (
        (np.delete(range(N_EEG), 3), slice(1000, 2400)),
        ([3], slice(3400, 4200)),
    ):
        assert snr(out[part], truth[part]) > snr(tidy[part], truth[part]) - 2


@cache
def without_veog():
    raw = scene(duration=90.0)[0]
    raw = rebuild(raw, raw.get_data()[:, FIT]).drop_channels("VEOG")
    with allowed("Poor EOG"):
        return Wiener().fit(raw).stream().process(np.delete(live()[0], N_EEG, 0))


@pytest.mark.parametrize("kind", ["walk", "nan", "rail", "quiet"])
def test_a_failing_lead_is_as_good_as_none(kind):
    stream, x = fitted("auto").stream(), with_fault(kind, N_EEG, slice(200, None))
    with pytest.warns(CleaningWarning, match="VEOG: failing") as caught:
        out = in_chunks(stream, x)
    assert len(caught) == 1
    truth = live()[1][:, 1500 - stream.delay : 4400 - stream.delay]
    found, wanted = (snr(y[:N_EEG, 1500:4400], truth) for y in (out, without_veog()))
    assert found > wanted - 2


@pytest.mark.parametrize("seed", range(8))
def test_a_floating_lead_is_listed_within_a_second(seed):
    x, stream = live()[0][:, :1200].copy(), fitted("auto").stream()
    steps = 2e-5 * np.random.default_rng(seed).standard_normal(200)
    x[N_EEG, 1000:] = x[N_EEG, 1000] + steps.cumsum()
    with pytest.warns(CleaningWarning, match=r"VEOG: failing (5\.\d|6\.0) s"):
        stream.process(x)


def test_muscle_is_no_fault():
    x, stream = live()[0].copy(), fitted("auto").stream()
    noise = np.random.default_rng(0).standard_normal((2, 2002))
    x[[7, N_EEG], 1000:3000] += 1e-5 * np.diff(noise, 2)
    stream.process(x[:, :3000])
    assert stream.failing == []


@pytest.mark.parametrize(("rows", "most"), [([0], 25e-6), ([0, 1, 6], 50e-6)])
def test_a_pop_stays_in_its_channels(rows, most):
    with pytest.warns(CleaningWarning, match="failing|recovered"):
        out = fitted("auto").stream().process(with_fault("pop", rows))
    change = np.delete(out - streamed("auto")[0][:, :4400], rows, axis=0)
    assert np.abs(change).max() < most


def test_a_pop_of_the_reference_is_soon_forgotten():
    stream, x = fitted("auto").stream(), live()[0]
    x[:N_EEG] += pop(6000, 1000, 2e-3)
    with pytest.warns(CleaningWarning, match="failing|recovered"):
        out = stream.process(x)
    assert score(out, stream.delay, 3000) > score(*streamed("auto"), 3000) - 2


def test_a_fault_does_not_spread_through_the_average():
    x, truth = with_fault("pop", 3), live()[1][:, :4400].copy()
    truth[3] += pop(4400, 1000)  # the average itself gives each channel a share
    stream, mean = fitted("auto").stream(), slice(N_EEG)
    with pytest.warns(CleaningWarning, match="^F3: (failing|recovered)"):
        out = stream.process(referred(x, mean))[:N_EEG, stream.delay :]
    error = np.delete(out - referred(truth, mean)[:, : out.shape[1]], 3, axis=0)
    assert np.abs(error[:, 900:]).max() < 25e-6


@pytest.mark.parametrize("rows", [N_EEG, slice(None)])
def test_an_amplifier_that_settles_has_no_other_units(rows):
    stream, x = fitted("auto").stream(), live()[0]
    x[rows] += pop(6000, 0, 0.02, 1e-9)
    x[:, 20:170] *= 1e4 if rows != N_EEG else 1
    with allowed("failing|recovered"):
        out = stream.process(x)
    assert score(out, stream.delay, 2000) > score(*streamed("auto"), 2000) - 2


@pytest.mark.parametrize(
    ("row", "fault", "loss"),
    [
        (8, np.nan, 0.1),
        (N_EEG, np.nan, 6),  # frontal EEG stands in for the lead
        (N_EEG, pop(6000, 1000), 2),
        (N_EEG, pop(6000, 0, 0.02, 1e-9), 2),
    ],
)
def test_faults_without_calibration(row, fault, loss):
    (x, truth), info = live(), scene()[0].info
    tidy, x[row] = RLS().stream(info).process(x), x[row] + fault
    with allowed("failing|recovered"):
        out = RLS().stream(info).process(x)
    part = np.delete(range(N_EEG), 8), slice(3000, None)
    assert snr(out[part], truth[part]) > snr(tidy[part], truth[part]) - loss


@pytest.mark.parametrize("method", RECURSIVE)
@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_adaptive_filters_start_from_an_info(method, unit):
    raw, truth = scene(duration=90.0)
    cleaner, x = method_class(method)(), unit * raw.get_data()
    x[:, :150] = 0  # an amplifier that has not started yet
    out = in_chunks(cleaner.stream(raw.info), x)
    assert (
        snr(out[:N_EEG, LIVE] / unit, truth[:N_EEG, LIVE])
        > score(*streamed(method)) - 3
    )
    assert_allclose(cleaner.fit(raw.info).stream().process(x), out, atol=1e-12 * unit)
    with pytest.raises(NotFittedError, match="started from an Info"):
        cleaner.transform(raw)


def test_a_headset_may_start_with_a_dead_channel():
    raw = scene(duration=90.0)[0].pick(["Fp1", "Fp2"])
    x = raw.get_data(stop=1000) * [[1], [0]]
    with allowed("virtual VEOG|Fp2: failing"):
        out = RLS().stream(raw.info).process(x)
    assert_array_equal(out[1], 0)
    assert np.isfinite(out).all()


def test_mains_and_drift_in_the_eog_stay_out():
    raw, truth = scene(duration=90.0)
    x, t = raw.get_data(), raw.times
    x[N_EEG:] += 1e-4 * np.sin(2 * np.pi * 50 * t) + 1e-3 * t / 90 + 0.02
    stream = LMS().fit(rebuild(raw, x[:, FIT])).stream()
    out = stream.process(x)[:N_EEG, LIVE]
    assert snr(out, truth[:N_EEG, LIVE]) > score(*streamed("lms")) - 1.5


@pytest.mark.parametrize("method", ["auto", "fastica"])
def test_electrodes_that_settle_do_not_keep_the_blinks_in(method):
    raw, truth = scene(duration=90.0)
    rng, x = np.random.default_rng(0), raw.get_data("eeg")
    sizes, times = rng.normal(0, 8e-3, (N_EEG, 1)), rng.uniform(20, 80, (N_EEG, 1))
    scores = []
    for drift in 0.0, sizes * np.exp(-raw.times / times):
        cleaner = method_class(method)().fit(rebuild(raw.copy().pick("eeg"), x + drift))
        stream = cleaner.stream()
        out = stream.process(np.pad(x + drift, ((0, 0), (0, stream.delay)), "edge"))
        pair = np.array([out[:, stream.delay :] - drift, truth[:N_EEG]])
        scores.append(snr(*filter_data(pair, 200, 1, None)[..., 2000:-1000]))
    assert scores[1] > scores[0] - 2


# Twice the usual amplitude is not yet growth. The running means lag a sudden pulse, for
# which docs/online.rst gives four times as the limit.
@pytest.mark.parametrize(("wave", "most"), [("burst", 2), ("pulse", 4)])
def test_the_default_holds_back_what_would_enlarge_a_sound_channel(wave, most):
    raw, truth = scene(duration=90.0)
    # With one source, whatever is taken from Fp2 is taken from Fp1 too.
    stream = Wiener(max_sources=1).fit(raw.pick(["Fp1", "Fp2"])).stream()
    x, span, t = truth[:2, :3000].copy(), slice(2000, 2300), np.arange(300)
    if wave == "burst":
        x[1, span] += 4e-4 * np.hanning(300) * np.sin(t / 12)
    else:  # shaped like a blink, so that the gate lets it through
        x[1, span] += 4e-4 * np.exp(-0.5 * ((t - 150) / 14) ** 2)
    with allowed("Fp2: (failing|recovered)"):
        out = stream.process(x)[:, stream.delay :]
    assert out[0, span].std() < most * x[0].std()


def test_more_delay_buys_accuracy():
    streams = [fitted("auto").stream(delay=delay) for delay in (0.0, 0.5)]
    assert [stream.delay for stream in streams] == [0, 100]
    at_once, patient = (score(s.process(live()[0]), s.delay) for s in streams)
    assert patient > at_once


def test_lsl_callback_matches_channels_by_name():
    stream, x = fitted("auto").stream(), live()[0][:, :1000]
    raw = scene()[0]
    info, times = raw.reorder_channels(raw.ch_names[::-1]).info, np.arange(1000) / 200
    out, stamps = stream.lsl_callback(x[::-1].T, times, info)
    assert_allclose(out.T[::-1], streamed("auto")[0][:, :1000], atol=1e-12)
    assert_allclose(stamps, times - stream.delay / 200)


def test_lsl_callback_never_raises():
    stream, x = fitted("lms").stream(), live()[0][:, :1000]
    raw, times = scene()[0], np.arange(1000) / 200
    fewer = raw.copy().drop_channels("Cz").info
    with pytest.warns(CleaningWarning, match=r"differ in Cz. Pick the same") as caught:
        outs = [stream.lsl_callback(x[1:].T, times, fewer)[0] for _ in range(2)]
    assert len(caught) == 1
    assert_array_equal(outs, [x[1:].T] * 2)
    x[5, 200:] = np.nan  # warnings are errors in these tests
    out = stream.lsl_callback(x.T, times, raw.info)[0].T
    assert stream.failing == [raw.ch_names[5]]
    assert_allclose(out[0], streamed("lms")[0][0, :1000], atol=1e-7)


def test_lsl_callback_rounds_and_clips_integers():
    raw = scene(duration=90.0)[0]
    x = np.rint(raw.get_data()[:, :4000] * 1e7)
    x[0] += 32_767 - np.median(x[0])  # cleaning takes this channel past the limit
    x = np.minimum(x, 32_767)
    x[N_EEG] *= -1
    stream = LMS().fit(rebuild(raw, np.rint(raw.get_data()[:, FIT] * 1e7))).stream()
    with allowed("failing|recovered"):
        exact = deepcopy(stream).process(x)
        out = stream.lsl_callback(x.T.astype(np.int16), raw.times[:4000], raw.info)[0]
    assert exact.max() > 32_768
    assert out.dtype == np.int16
    assert np.abs(out.T - np.minimum(exact, 32_767)).max() <= 0.5


def referred(x, rows):
    return np.vstack([x[:N_EEG] - x[rows].mean(axis=0), x[N_EEG:]])


@pytest.mark.parametrize("method", ["auto", "lms", "sobi"])
@pytest.mark.parametrize("rows", [slice(N_EEG), [9], [7, 11]])
def test_a_new_reference_is_allowed_for(method, rows):
    (x, truth), (tidy, delay) = live(), streamed(method)
    stream, raw, times = fitted(method).stream(), scene()[0], np.zeros(x.shape[1])
    stream.lsl_callback(x[:, :1030].T, times[:1030], raw.info)
    info = raw.set_eeg_reference([], verbose=False).info  # as mne-lsl marks it
    later = referred(x, rows)[:, 1030:].T.astype(np.float32)
    out = stream.lsl_callback(later, times[1030:], info)[0].T
    truth = referred(truth, rows)[:, -4000 - delay : 6000 - delay]
    wanted = snr(referred(tidy, rows)[:N_EEG, -4000:], truth)
    assert snr(out[:N_EEG, -4000:], truth) > wanted - 1.5


def test_a_reference_that_cannot_be_allowed_for_is_refused():
    raw, x = scene()[0], live()[0][:, :1000]
    stream = LMS().fit(raw.copy().set_eeg_reference(verbose=False)).stream()
    with pytest.warns(CleaningWarning, match="fitted on average-referenced EEG"):
        assert_array_equal(stream.process(x)[:, 400:], x[:, 400:])
    stream, x = LMS(picks=raw.ch_names[:8]).fit(raw).stream(), referred(x, [12])
    info = raw.set_eeg_reference([], verbose=False).info
    with pytest.warns(CleaningWarning, match="to channels that are not cleaned"):
        out = stream.lsl_callback(x.T, np.zeros(1000), info)[0]
    assert_array_equal(out.T[:, 400:], x[:, 400:])


def test_bad_use():
    x = live()[0]
    with pytest.raises(ValueError, match=r"shape \(21, n_times\).*Transpose"):
        fitted("lms").stream().process(x[:, :50].T)
    with pytest.warns(RuntimeWarning, match="units must differ"):
        fitted("lms").stream().process(1e6 * x)
    with pytest.raises(NotFittedError, match="not fitted yet"):
        Wiener().stream()
    with pytest.raises(ValueError, match="delay must be a number of at least 0"):
        fitted("auto").stream(delay=-1)
    with pytest.raises((NotImplementedError, ValueError), match="stream"):
        XCCA().fit(scene()[0]).stream()

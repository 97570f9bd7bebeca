"""The Wiener cleaner's steps, each against its formula or a known source."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from mne_eogclean.kernels.wiener.beamformer import lcmv, separate
from mne_eogclean.kernels.wiener.candidates import candidates
from mne_eogclean.kernels.wiener.model import estimate_sources
from mne_eogclean.kernels.wiener.octaves import EDGES, gather, join, split
from mne_eogclean.kernels.wiener.online import OnlineSources
from mne_eogclean.kernels.wiener.pulses import mean_blink
from mne_eogclean.kernels.wiener.search import Hints, Search
from mne_eogclean.kernels.wiener.shrinkage import TUNING, smooth, solve

SFREQ = 125.0
TIMES = np.arange(7500) / SFREQ


def pulses():
    return np.exp(-0.5 * ((TIMES % 4 - 2) / 0.06) ** 2)


def fit_model(x, good):
    """Fit the filter of whatever source holds the pulses."""

    def judge(patterns, filters):
        z, truth = filters @ x, pulses()[: x.shape[1]] - pulses()[: x.shape[1]].mean()
        sizes = np.linalg.norm(z, axis=1) * np.linalg.norm(truth)
        return np.abs(z @ truth) / (sizes + 1e-30), np.ones((len(z), 2))

    hints = Hints(np.arange(2.0), np.zeros(0), np.zeros(0), None, None)
    search = Search([x], [good], SFREQ, len(x), 3, judge, hints)
    chosen = np.flatnonzero(search.probabilities[:1])
    return search.model(chosen, np.zeros(chosen.size, bool))


def test_a_known_pattern_stays_the_first_candidate():
    x, pattern, _ = mixture()
    known = pattern + 0.1  # not quite the source's, so that unmixing would move it
    bands = gather([x], [np.ones(TIMES.size, bool)], SFREQ)
    found = candidates(bands, known[:, None])[0]
    assert_allclose(found[:, 0], known / np.linalg.norm(known))
    assert np.linalg.matrix_rank(found) == len(x)


def mixture():
    """Return pulses on a known pattern, in correlated noise."""
    rng = np.random.default_rng(0)
    pattern, mixing = np.array([1, 0.9, 0.5, 0.3, 0.1, 0]), rng.normal(size=(6, 12))
    noise = mixing @ rng.normal(size=(12, TIMES.size))
    return np.outer(pattern, 60 * pulses()) + noise, pattern, mixing @ mixing.T


@pytest.mark.parametrize("n_times", [1, 2, 7, 101, 1009])
@pytest.mark.parametrize("sfreq", [20.0, 50.0])
def test_bands_sum_to_a_signal_of_any_length(n_times, sfreq):
    x = np.random.default_rng(0).normal(size=(2, n_times))
    assert_allclose(join(split(x, sfreq), n_times), x, atol=1e-5)


@pytest.mark.parametrize(
    ("band", "freq"), list(enumerate([0.4, 1.4, 2.8, 5.6, 11, 25]))
)
def test_a_tone_lands_in_its_band(band, freq):
    power = [z.var() for z in split(np.cos(2 * np.pi * freq * TIMES)[None], SFREQ)]
    assert power[band] > 0.9 * sum(power)


def test_no_band_holds_the_mains():
    hum = np.cos(2 * np.pi * 50 * TIMES) * np.hanning(TIMES.size)
    assert np.abs(join(split(hum[None], SFREQ), hum.size)).max() < 1e-6


def test_bad_samples_teach_nothing():
    x, good = mixture()[0], (TIMES < 20) | (TIMES > 30)
    spoilt = np.where(good, x, 1e6)
    for a, b in zip(
        gather([x], [good], SFREQ), gather([spoilt], [good], SFREQ), strict=True
    ):
        assert_allclose(a.data, b.data)
        assert not np.any((a.times > 20) & (a.times < 30))


@pytest.mark.parametrize("n_times", [1, 2, 5, 50])
def test_smooth_is_a_gaussian_filter(n_times):
    x = np.random.default_rng(0).random((2, n_times))
    assert_allclose(smooth(x), ndimage.gaussian_filter1d(x, TUNING.width, truncate=3))


def test_solve_matches_lapack():
    rng = np.random.default_rng(0)
    noise, variances = np.cov(rng.normal(size=(4, 9))), rng.random((4, 30))
    z = rng.normal(size=(4, 30))
    systems = noise + variances.T[:, None] * np.eye(4)
    expected = np.linalg.solve(systems, z.T[..., None])[..., 0].T
    assert_allclose(solve(noise, variances, z), expected)


def test_filters_pass_nearly_the_least_noise():
    x, pattern, covariance = mixture()
    bands, state = gather([x], [np.ones(TIMES.size, bool)], SFREQ), None
    for _ in range(2):
        state = separate(bands, pattern[:, None], np.eye(6), state)
    least = 1 / (pattern @ np.linalg.solve(covariance, pattern))
    assert lcmv(pattern[:, None], covariance)[1] == pytest.approx(least)
    for (weights,) in state.filters:
        assert weights @ pattern == pytest.approx(1)
        assert weights @ covariance @ weights < 1.1 * least


def test_recovers_a_pattern_and_its_source_offline_and_online():
    x, pattern, _ = mixture()
    model = fit_model(x, np.ones(TIMES.size, bool))
    assert_allclose(model.patterns, pattern[:, None], atol=0.02)
    truth, mixes = 60 * pulses(), model.filters @ x
    offline = estimate_sources(mixes, model.noise, SFREQ)[0]
    assert np.std(offline - truth) < 0.06 * truth.std()
    online = OnlineSources(model.noise, 30, SFREQ)
    parts = [online(part) for part in np.split(mixes, [1, 2, 500, 503], axis=-1)]
    assert np.std(np.hstack(parts)[0, 30:] - truth[:-30]) < 0.08 * truth.std()


def one_source(course, seed=0):
    """Return a course plus white noise as each band's mix, and the noise's power."""
    noise = np.random.default_rng(seed).normal(size=(1, TIMES.size))
    powers = np.array([[[z.var()]] for z in split(noise, SFREQ)])
    return np.array([course + noise] * len(EDGES)), powers


@pytest.mark.parametrize("height", [1.5, -1.5])
def test_weak_blinks_keep_their_height(height):
    heights = []
    for seed in range(10):  # the noise under 15 blinks does not average out
        mixes, noise = one_source(height * pulses(), seed)
        blink = mean_blink([mixes], [np.ones(TIMES.size, bool)], noise, SFREQ)
        both = [estimate_sources(mixes, noise, SFREQ, blink=b) for b in (None, blink)]
        heights.append(np.vstack(both)[:, TIMES % 4 == 2])
    alone, expected = np.mean(heights, axis=(0, 2))
    assert alone / height < 0.8
    assert expected == pytest.approx(height, rel=0.15)


def test_gaze_has_no_mean_blink():
    mixes, noise = one_source(5 * np.sign(np.sin(TIMES)))
    assert mean_blink([mixes], [np.ones(TIMES.size, bool)], noise, SFREQ) is None


@pytest.mark.parametrize("n_rows", [1, 3, 60])
@pytest.mark.parametrize("kind", ["zeros", "noiseless", "copies", "brief", "gappy"])
def test_degenerate_data_give_a_finite_model(kind, n_rows):
    rng, good = np.random.default_rng(0), np.ones(2000, bool)
    x = np.outer(rng.normal(size=n_rows), 60 * pulses()[:2000])
    if kind == "zeros":
        x[:] = 0.0
    elif kind != "noiseless":
        x += rng.normal(size=(1 if kind == "copies" else n_rows, 2000))
    if kind == "brief":
        x, good = x[:, 230:270], good[:40]
    elif kind == "gappy":
        good = np.arange(2000) % 40 < 30
    model = fit_model(x, good)
    assert model.filters.shape == (len(EDGES), model.patterns.shape[1], n_rows)
    assert all(np.isfinite(part).all() for part in model)

"""Each ``as_published()``, through the public call, against its paper written out.

The signals are in µV. They hold offsets, drift, a glitch and a pop, which the papers
do nothing about.
"""

from functools import cache
from itertools import combinations

import mne
import numpy as np
import pytest
import pywt
from helpers import METHODS, _scene, allowed, cut
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, ndimage, optimize, signal, stats

from mne_eogclean import (
    ARMAX,
    JADE,
    LMS,
    PSVD,
    RLS,
    SOBI,
    SWT,
    XCCA,
    CleaningWarning,
    Deflation,
    FastICA,
    HInfinity,
    Infomax,
    Regression,
    clean_eog,
    read_cleaner,
)
from mne_eogclean.cleaner.check import Check
from mne_eogclean.methods import method_class
from mne_eogclean.ocular import detector

NAMES = ("Fp1", "Fp2", "F7", "F8", "Fz", "Cz")
SFREQ = 128
DESTROYS = "cannot predict|cuts every frame"


def as_raw(eeg, eog):
    types = ["eeg"] * len(eeg) + ["eog"] * len(eog)
    names = [*NAMES[: len(eeg)], *["VEOG", "HEOG"][: len(eog)]]
    info = mne.create_info(names, SFREQ, types)
    return mne.io.RawArray(1e-6 * np.vstack([eeg, eog]), info, verbose=False)


def run(cleaner, eeg, eog):
    """Clean; what a preset leaves or harms is not the subject here."""
    with allowed("left|changed|times as large", DESTROYS):
        return clean_eog(as_raw(eeg, eog), cleaner).get_data("eeg", units="uV")


@cache
def untidy():
    raw = _scene(ch_names=NAMES, duration=16.0, sfreq=float(SFREQ))[0]
    x = 1e6 * raw.get_data() + 10 + 8 * np.sin(0.3 * raw.times)
    x[2, 700] += 500
    x[3, 1200:] += 600 * np.exp(-np.arange(raw.n_times - 1200) / 20)
    return x[:6], x[6:]


@cache
def mixture():
    """Return EEG, EOG and the ocular pattern, of sources that any ICA can separate."""
    rng, t = np.random.default_rng(0), np.arange(24 * SFREQ) / SFREQ
    blinks = sum(np.exp(-(((t - at) / 0.09) ** 2)) for at in np.arange(1, 24, 2.7))
    waves = [signal.square(44 * t), signal.sawtooth(70 * t), np.sin(120 * t)]
    sources = np.array([15 * blinks, *waves, rng.laplace(size=t.size)])
    mixing = 6 * rng.standard_normal((5, 5))
    mixing[:, 0] = [14, 13, 6, 5, 3]
    eog = 20 * sources[:1] + rng.standard_normal(t.size)
    return mixing @ sources + 5, eog, mixing[:, 0]


def taps(x, count):
    """Return each sample's last values of each row, with zeros before the start."""
    return np.hstack([linalg.toeplitz(row, np.zeros(count)) for row in x])


def under_13_hz(eog):
    padded = np.pad(eog, [(0, 0), (32, 32)], "reflect", reflect_type="odd")
    return signal.convolve(padded, signal.firwin(65, 13, fs=SFREQ)[None], "valid")


def test_regression():
    eeg, eog = untidy()
    centred = eog - eog.mean(axis=1, keepdims=True)
    expected = eeg - np.linalg.lstsq(centred.T, eeg.T)[0].T @ centred
    assert_allclose(run(Regression.as_published(), eeg, eog), expected, atol=1e-4)


def lms(eeg, eog):
    w = np.zeros((len(eeg), 3 * len(eog)))
    for y, r in zip(eeg.T, taps(under_13_hz(eog), 3), strict=True):
        e = y - w @ r
        w += 1e-6 * np.outer(e, r)
        yield e


def rls(eeg, eog, count=4, lam=0.9999, band=under_13_hz):
    w, p = np.zeros((len(eeg), count * len(eog))), np.eye(count * len(eog)) / 0.01
    for y, r in zip(eeg.T, taps(band(eog), count), strict=True):
        g = p @ r / (lam + r @ p @ r)
        p = (p - np.outer(g, r @ p)) / lam
        w += np.outer(y - w @ r, g)
        yield y - w @ r


def hinf(eeg, eog):
    inv, eye = np.linalg.inv, np.eye(3 * len(eog))
    w, p = np.zeros((len(eeg), len(eye))), 0.005 * eye
    for y, r in zip(eeg.T, taps(under_13_hz(eog), 3), strict=True):
        tilde = inv(inv(p) - 1.5**-2 * np.outer(r, r))
        w += np.outer(y - w @ r, tilde @ r / (1 + r @ tilde @ r))
        p = inv(inv(p) + (1 - 1.5**-2) * np.outer(r, r)) + 1e-5 * eye
        yield y - w @ r


def shooshtari(eeg, eog):
    return rls(eeg, eog, 6, 1.0, np.copy)


@pytest.mark.parametrize(
    ("cleaner", "paper"),
    [
        (LMS.as_published(), lms),
        (RLS.as_published(), rls),
        (RLS.as_published("shooshtari"), shooshtari),
        (HInfinity.as_published(), hinf),
    ],
)
def test_adaptive_filters(cleaner, paper):
    eeg, eog = untidy()
    eog = 1.8 * eog  # large enough that a bound on the step would act
    expected = np.transpose([*paper(eeg, eog)])
    assert_allclose(run(cleaner, eeg, eog), expected, atol=1e-3)


def test_a_stream_is_literal_too():
    eeg, eog = untidy()
    raw = as_raw(eeg, eog)
    found = RLS.as_published("shooshtari").fit(raw).stream().process(raw.get_data())
    assert_allclose(1e6 * found[:6].T, [*shooshtari(eeg, eog)], atol=1e-3)


def test_armax():
    eeg, eog = (x[:1, :1000] for x in untidy())
    past, inputs = taps(eeg, 11)[:, 1:], taps(eog, 11)
    theta, p, w = np.zeros(31), np.eye(31), [0.0] * 10
    for y, *lines in zip(eeg[0], past, inputs, strict=True):
        phi = np.concatenate([*lines, w[:-11:-1]])
        gain = p @ phi / (1 + phi @ p @ phi)
        theta += gain * (y - theta @ phi)
        p -= np.outer(gain, phi @ p)
        w.append(y - theta @ phi)
    assert_allclose(run(ARMAX.as_published(), eeg, eog)[0], w[10:], atol=1e-4)


def swt(x, levels, wavelet):
    """Return the bands, the slowest first, and how late each one's coefficients are."""
    bank = pywt.Wavelet(wavelet)
    low, high = (
        round(np.arange(bank.dec_len) @ np.square(f)) - bank.dec_len // 2
        for f in (bank.dec_lo, bank.dec_hi)
    )
    late = [low * (2**k - 1) + high * 2**k for k in range(levels)]
    bands = pywt.swt(x, bank, levels, trim_approx=True)
    return bands, [low * (2**levels - 1), *late[::-1]]


def krishnaveni(x, threshold, function, frame, h_freq):
    size, padded = SFREQ * frame, np.pad(x, (SFREQ, 0), "symmetric")
    frames = [padded[k : k + SFREQ + size] for k in range(0, x.size, size)]
    frames = np.pad(frames, [(0, 0), (0, SFREQ)], "symmetric")
    own, bands = slice(SFREQ, -SFREQ), []
    edges = [2, 4, 8, 16, 32, 64]
    for c, late, edge in zip(*swt(frames, 5, "coif3"), edges, strict=True):
        inside = np.roll(c, -late, axis=1)[:, own]
        maxima = np.abs(inside).max(axis=1)
        limit = {
            "universal": frames[:, own].std(1)[:, None] * np.sqrt(2 * np.log(size)),
            "mean+2std": maxima.mean() + 2 * maxima.std(),
            "1.5std": 1.5 * inside.std(1)[:, None],
        }[threshold]
        left = {
            "hard": 0,
            "soft": c - np.sign(c) * limit,
            "qian": c * (c**2 - limit**2) / c**2,
        }[function]
        bands.append(np.where((np.abs(c) > limit) & (edge <= h_freq), left, c))
    return pywt.iswt(bands, "coif3")[:, own].ravel()


@pytest.mark.parametrize(
    "row",
    [
        *[
            (threshold, function, frame, 16)
            for threshold in ("universal", "mean+2std")
            for function, frame in (("hard", 1), ("hard", 2), ("qian", 2), ("soft", 2))
        ],
        ("1.5std", "hard", 1, 64),
        (),
    ],
    ids=str,
)
def test_swt(row):
    eeg = untidy()[0][[0, 3]]
    keys = "threshold", "function", "frame", "h_freq"
    cleaner = SWT.as_published(**dict(zip(keys, row, strict=False)))
    expected = [krishnaveni(x, *row or ("1.5std", "hard", 2, 64)) for x in eeg]
    assert np.abs(eeg - expected).max() > 5
    assert_allclose(run(cleaner, eeg, eeg[:0]), expected, atol=1e-6)


def psvd(x, template, size=32, hop=8):
    total, count = np.zeros_like(x), np.zeros(x.shape[1])
    for start in range(hop - size, x.shape[1], hop):
        span = slice(max(start, 0), start + size)
        u, s, vt = np.linalg.svd(x[:, span], full_matrices=False)
        if abs(u[:, 0] @ template) >= 0.9 * np.linalg.norm(template):
            total[:, span] += s[0] * np.outer(u[:, 0], vt[0])
            count[span] += 1
    return total / np.maximum(count, 1)


def test_psvd():
    eeg, eog = untidy()
    template = np.linalg.lstsq(eog.T, eeg.T)[0][0]
    expected = eeg - psvd(eeg, template)
    assert np.abs(eeg - expected).max() > 100
    found = run(PSVD.as_published(templates=template), eeg, eog)
    assert_allclose(found, expected, atol=1e-6)


def fastica(z):
    w = np.eye(len(z))
    for _ in range(100):
        g = np.tanh(w @ z)
        w = linalg.polar(g @ z.T / z.shape[1] - (1 - g**2).mean(1)[:, None] * w)[0]
    return w


def infomax(z):
    w = np.eye(len(z))
    for _ in range(600):
        u = w @ z
        g = np.tanh(u)
        signs = np.sign((1 - g**2).mean(1) * (u**2).mean(1) - (g * u).mean(1))
        w += 0.2 * (np.eye(len(z)) - (signs[:, None] * g + u) @ u.T / z.shape[1]) @ w
    return w


def diagonalise(matrices):
    w = np.eye(matrices.shape[-1])
    for p, q in 20 * [*combinations(range(len(w)), 2)]:
        m = w @ matrices @ w.T
        h = np.array([m[:, p, p] - m[:, q, q], m[:, p, q] + m[:, q, p]])
        x, y = np.linalg.eigh(h @ h.T)[1][:, -1]
        c, s = np.cos(angle := np.arctan(y / x) / 2), np.sin(angle)
        w[[p, q]] = [[c, s], [-s, c]] @ w[[p, q]]
    return w


def jade(z):
    n, pairs = len(z), np.einsum("ij,kl->ijkl", np.eye(len(z)), np.eye(len(z)))
    cumulants = np.einsum("it,jt,kt,lt->ijkl", z, z, z, z) / z.shape[1]
    cumulants -= pairs + pairs.swapaxes(1, 2) + pairs.swapaxes(1, 3)
    return diagonalise(cumulants.reshape(-1, n, n))


def sobi(z):
    return diagonalise(np.array([z[:, k:] @ z[:, :-k].T for k in range(1, 101)]))


def ica(x, solve, score):
    """Return the back-projection of the component with the highest score."""
    white = np.linalg.inv(linalg.sqrtm(np.cov(x, bias=True)))
    w = solve(white @ (x - x.mean(axis=1, keepdims=True))) @ white
    mixing, sources = np.linalg.inv(w), w @ x
    k = np.argmax([*map(score, mixing.T, sources)])
    return np.outer(mixing[:, k], sources[k])


def correlation(pattern, source):
    return abs(np.corrcoef(source, mixture()[1])[0, 1])


def likeness(pattern, source):
    return abs(pattern @ mixture()[2]) / np.linalg.norm(pattern)


def smoothness(pattern, source):
    """The shorter the curve in the unit square, the lower its fractal dimension."""
    return -np.hypot(np.diff(source) / np.ptp(source), 1 / source.size).sum()


@pytest.mark.parametrize(
    ("cls", "solve", "score"),
    [
        (FastICA, fastica, correlation),
        (JADE, jade, correlation),
        (Infomax, infomax, likeness),
        (SOBI, sobi, smoothness),
    ],
)
def test_ica(cls, solve, score):
    eeg, eog, pattern = mixture()
    raw = as_raw(eeg, eog)
    if cls is SOBI:
        eeg = raw.filter(0.5, None).get_data("eeg", units="uV")
    found = clean_eog(raw, cls.as_published(templates=pattern))
    expected = eeg - ica(eeg, solve, score)
    # The iterative solvers stop this near their solution: 0.1% of a blink.
    assert_allclose(found.get_data("eeg", units="uV"), expected, atol=0.2)


def test_xcca():
    eeg, eog, pattern = mixture()
    estimates = ica(eeg, fastica, likeness), psvd(eeg, pattern)
    q_ica, q_psvd = (linalg.orth(y.T) for y in estimates)
    source = q_psvd @ np.linalg.svd(q_ica.T @ q_psvd)[2][0]
    found = run(XCCA.as_published(templates=pattern), eeg, eog)
    assert_allclose(found, eeg - np.outer(eeg @ source, source), atol=0.05)


def sure_shrink(y):
    """Return y with eight levels soft-thresholded, as Donoho and Johnstone do."""
    bands, late = swt(np.r_[y, y[::-1]], 8, "sym5")
    own = [np.roll(c, -k)[: y.size] for c, k in zip(bands, late, strict=True)]
    sigma = np.median(np.abs(own[-1])) / stats.norm.ppf(0.75)
    for k in range(1, 9):
        z, n = np.abs(own[k]) / sigma, max(y.size / 2 ** (9 - k), 2)
        limit = np.sqrt(2 * np.log(n))
        if np.mean(z**2) - 1 > np.log2(n) ** 1.5 / np.sqrt(n):
            tried = z[:, None]
            risk = np.sum(np.minimum(z, tried) ** 2 - 2 * (z <= tried), axis=1)
            limit = min(limit, z[risk.argmin()])
        bands[k] = pywt.threshold(bands[k], sigma * limit, "soft")
    return pywt.iswt(bands, "sym5")[: y.size]


def gamma_test(power):
    low, middle = np.quantile(power, [0.1, 0.5])
    shape = optimize.brentq(
        lambda a: np.divide(*stats.gamma.ppf([0.1, 0.5], a)) - low / middle, 0.1, 1e4
    )
    law = stats.gamma(max(shape, 0.5))
    return power > middle * law.isf(1e-3) / law.median()


def test_deflation():
    eeg, eog = (x[:, :1536] for x in untidy())
    x, r = (z - z.mean(axis=1, keepdims=True) for z in (eeg, eog))
    for _ in range(3):
        active = gamma_test(ndimage.uniform_filter1d(np.sum(r**2, axis=0), 39))
        b = linalg.eigh(x[:, active] @ x[:, active].T, x @ x.T)[1][:, ::-1]
        y = b.T @ x
        r = y[:1].copy()
        y[0] -= sure_shrink(y[0])
        x = np.linalg.inv(b.T) @ y
    cleaner = Deflation.as_published(l_freq=0.25)  # eight levels, at this rate
    found = run(cleaner, eeg, eog) - eeg.mean(axis=1, keepdims=True)
    assert_allclose(found, x, atol=1e-3)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "auto"])
def test_gaps_bad_spans_and_breaks_are_still_handled(method, monkeypatch, tmp_path):
    for name in ("_weights", "shipped_weights"):  # no paper has the detector
        monkeypatch.setattr(detector, name, None)
    monkeypatch.setattr(Check, "conclude", lambda *_: None)  # which only warns
    eeg, eog, pattern = mixture()
    cleaner = method_class(method).as_published()
    if hasattr(cleaner, "templates"):
        cleaner.set_params(templates=pattern)
    spoilt = eeg.copy()
    spoilt[1, 400:500], spoilt[2, 2400:2450] = np.nan, 3000
    raw = as_raw(spoilt, eog)
    marks = [12, 18.5], [0, 1], ["EDGE boundary", "BAD_pop"]
    with allowed("left|changed|times as large", DESTROYS):
        cleaner.fit(raw.set_annotations(mne.Annotations(*marks)))
        cleaner.save(tmp_path / "eog.npz")
        found = read_cleaner(tmp_path / "eog.npz").transform(raw).get_data("eeg")
        assert cleaner.transform(cut(as_raw(eeg, eog), 4.0)).get_data().any()
    assert_array_equal(np.isnan(found), np.isnan(spoilt))
    away = np.r_[520:2200, 2700:3072]
    assert 1e6 * found[0, away].std() < 0.8 * eeg[0, away].std()


def test_presets_that_destroy_say_so():
    eeg, eog, _ = mixture()
    with pytest.warns(CleaningWarning, match=r"cannot predict.*output='residual'"):
        ARMAX.as_published().fit(as_raw(eeg, eog))
    with pytest.warns(CleaningWarning, match=r"cuts every frame.*selective=True"):
        SWT.as_published().fit(as_raw(eeg, eog))
    with pytest.warns(CleaningWarning, match=r"VEOG: large offsets.*literal=False"):
        LMS.as_published().fit(as_raw(eeg, eog + 5000))
    with pytest.warns(CleaningWarning, match="LMS diverged"):
        LMS.as_published(step=1e-2).fit_transform(as_raw(eeg, eog))
    with pytest.raises(ValueError, match="literal must be one of"):
        JADE(literal="yes").fit(as_raw(eeg, eog))
    with pytest.raises(ValueError, match="needs two frames of 2 s"):
        SWT.as_published(threshold="mean+2std").fit(as_raw(eeg[:, :200], eog[:0, :200]))


@pytest.fixture(scope="module")
def eeglab(data_dir):
    name = data_dir / "eeglab/eeglab_data.set"
    return mne.io.read_raw(name, eog=["EOG1", "EOG2"], verbose="error").load_data()


@pytest.mark.parametrize(("cls", "left"), [(RLS, 185), (HInfinity, 0)])
def test_a_blink_does_not_depend_on_what_follows(cls, left, eeglab):
    raw = eeglab.copy().pick(["FPz", "EOG1", "EOG2"]).filter(0.5, 40, picks="all")
    for seconds in (6, 10, 20, 45):
        with allowed("left|changed"):
            cleaned = cls.as_published().fit_transform(raw.copy().crop(0, seconds))
        assert cleaned.get_data("FPz", units="uV")[0, 524] == pytest.approx(left, abs=1)


@pytest.mark.parametrize("cls", [FastICA, JADE, SOBI])
def test_the_blink_component_of_the_eeglab_sample_goes(cls, eeglab):
    raw = eeglab.copy().crop(0, 80)
    cleaner = cls.as_published().fit(raw)
    sources = cleaner.filters_ @ raw.get_data("eeg")
    across_the_eye = raw.get_data("FPz") - raw.get_data("EOG1")
    blink = np.abs(np.corrcoef(across_the_eye, sources)[0, 1:]).argmax()
    assert blink in cleaner.exclude_
    assert len(cleaner.exclude_) == (2 if cls is SOBI else 1)  # its rule's fewest

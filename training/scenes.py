"""Recordings whose ocular activity is known, drawn at random for training/fit.py.

The eyes' angles and depth are drawn too, so that they are not the detector's template.
"""

from functools import cache
from itertools import pairwise

import mne
import numpy as np
from scipy import signal
from scipy.io import loadmat

from mne_eogclean.kernels.eye_model import dipole_gain, direction, on_sphere
from mne_eogclean.recording.names import standard_positions

SFREQ = 128.0
TEN_TWENTY = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Cz Pz".split()
MORE = """Fpz AF3 AF4 AF7 AF8 FC1 FC2 FC3 FC4 FC5 FC6 FCz C1 C2 C5 C6 CP1 CP2 CP3 CP4
CP5 CP6 CPz PO3 PO4 Oz TP9 TP10""".split()
SITES = TEN_TWENTY + MORE
MONTAGES = [
    "Fp1",
    "Fp2",
    "Fpz",
    "F3",
    "Fp1 Fp2",
    "Fp1 Fp2",
    "Fp1 Fp2 F7 F8",
    "Fp1 Fp2 T7 T8",
    "Fz C3 Cz Pz",
    "TP9 AF7 AF8 TP10",
    "F3 F4 C3 C4 O1 O2",
    "Fp1 Fp2 C3 C4 P7 P8 O1 O2",
    "Fp1 Fp2 C3 C4 P7 P8 O1 O2",
    "FC3 FC1 FCz FC2 FC4 C3 C1 Cz C2 C4 CP3 CPz CP4",
    "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4",
    *[" ".join(TEN_TWENTY[2:])] * 4,
    " ".join([*TEN_TWENTY[2:], *"Fpz FC1 FC2 FC5 FC6 CP1 CP2 CP5 CP6 Oz".split()]),
]
CHAINS = "Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fp2 F8 T8 P8 O2"
BANANA = [pair for chain in (*CHAINS, "Fz Cz Pz") for pair in pairwise(chain.split())]


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def noise(rng, rows, n, low, high, slope=0.0):
    freqs = np.fft.rfftfreq(n + 512, 1 / SFREQ)
    shape = (freqs >= low) * (freqs <= high) / np.maximum(freqs, 0.5) ** slope
    x = np.fft.irfft(np.fft.rfft(rng.standard_normal((rows, n + 512))) * shape)
    return (x / x.std(axis=1, keepdims=True))[:, :n]


def train(rng, n, every, make):
    """Add up the waves that ``make`` returns, at random about ``every`` seconds."""
    x, t = np.zeros(n + int(20 * SFREQ)), rng.uniform(0, min(every, 0.7 * n / SFREQ))
    while t * SFREQ < n:
        wave, start = make(), int(t * SFREQ)
        x[start : start + wave.size] += wave
        t += 0.4 + rng.exponential(max(every - 0.4, 0.1))
    return x[:n]


def seconds(length):
    return np.arange(int(length * SFREQ)) / SFREQ


def points(rng, names):
    places = on_sphere(np.array([standard_positions()[x.lower()] for x in SITES]))
    places = (places + 0.03 * rng.standard_normal(places.shape))[
        [*map(SITES.index, names)]
    ]
    return places / np.linalg.norm(places, axis=1, keepdims=True)


def cortical(rng, at, azimuth, elevation):
    """Return the pattern of a patch of cortex, which is 1 where it is largest."""
    site = direction(azimuth, elevation)
    moment = site + rng.uniform(0.1, 0.8) * rng.standard_normal(3)
    pattern = dipole_gain(at, rng.uniform(0.4, 0.75) * site) @ moment
    return pattern / np.abs(pattern).max()


def brain(rng, at, n):
    heights = np.degrees(np.arcsin(rng.uniform(-0.15, 1, 60)))
    gain = np.transpose([cortical(rng, at, rng.uniform(-180, 180), h) for h in heights])
    x = (
        gain
        * rng.lognormal(0, 0.4, 60)
        @ noise(rng, 60, n, 0.1, 60, rng.uniform(0.4, 1))
    )
    x *= log_uniform(rng, 6, 25) / x.std()
    for azimuth in rng.normal(180, 40, 3):
        peak = rng.uniform(7, 11)
        alpha = noise(rng, 1, n, peak - 1, peak + 1) * np.exp(
            0.5 * noise(rng, 1, n, 0, 0.4)
        )
        x += log_uniform(rng, 2, 15) * cortical(rng, at, azimuth, 25)[:, None] * alpha
    return x + log_uniform(rng, 0.5, 4) * noise(rng, len(at), n, 0.1, 60, 0.4)


def look_alike(rng, at, n, kinds=range(6), every=(4, 25)):
    """Return large frontal activity of the brain, which may be taken for the eyes."""
    kind, rate, width = rng.choice(kinds), rng.uniform(1.3, 4), rng.uniform(0.6, 1.6)

    def k_complex():
        t = seconds(2) / (width * rng.lognormal(0, 0.15))
        down, up = np.exp(-(((t - [[0.35], [0.75]]) / [[0.12], [0.22]]) ** 2))
        return rng.uniform(0.5, 1) * up - down

    def cycle():
        t = seconds(width)
        return np.sin(2 * np.pi * t / width) * np.hanning(t.size) ** (rate > 2.5)

    def rhythm(freq):
        phase = 2 * np.pi * freq * (t := seconds(rng.uniform(1, 5)))
        wave = np.sin(phase) + (width - 1.1) * np.cos(2 * phase)
        return wave * signal.windows.tukey(t.size, 0.6)

    def spike_and_wave():
        phase = (t := seconds(rng.uniform(0.7, 6))) % (1 / rate) * rate
        spike, wave = np.exp(-(((phase - [[0.12], [0.55]]) / [[0.05], [0.22]]) ** 2))
        return (0.4 + 0.1 * width - width * spike - wave) * signal.windows.tukey(
            t.size, 0.2
        )

    makers = (
        k_complex,
        cycle,
        lambda: rhythm(rate),
        lambda: rhythm(2 * rate),
        spike_and_wave,
    )
    if kind < len(makers):
        wave = train(
            rng,
            n,
            log_uniform(rng, *every),
            lambda: makers[kind]() * rng.lognormal(0, 0.2),
        )
    else:  # the slow waves of sleep
        wave = (
            noise(rng, 1, n, 0.4, rate, 0.5)[0]
            * np.exp(0.5 * noise(rng, 1, n, 0, 0.2)[0])
            / 3
        )
    angle = np.arccos(
        np.clip(at @ direction(rng.normal(0, 15), rng.uniform(5, 75)), -1, 1)
    )
    pattern = np.exp(-0.5 * (angle / rng.uniform(0.5, 1.1)) ** 2)
    return log_uniform(rng, 30, 250) * np.outer(pattern / pattern.max(), wave)


def artifact(rng, at, n):
    """Return pops, movements, heartbeats or muscle."""
    kind = rng.integers(4)
    lone = np.eye(len(at))[rng.integers(rng.choice([2, len(at)])) % len(at)]
    if rng.random() < 0.3:  # a reference, of all the channels or of one side's
        lone = 1.0 * (at[:, 0] * rng.integers(-1, 2) >= 0)
    every, size = log_uniform(rng, 4, 40), log_uniform(rng, 40, 300)
    if kind == 0:
        decay = log_uniform(rng, 0.05, 1)
        wave = train(
            rng, n, every, lambda: rng.normal(0.5) * np.exp(-seconds(5) / decay)
        )
        return size * np.outer(lone, wave)
    pattern = (
        rng.choice([0, 1]) + rng.uniform(0.1, 1) * rng.standard_normal(len(at)) ** 3 / 2
    )
    if kind == 2:
        beats = np.exp(
            -(((np.arange(n) / SFREQ % rng.uniform(0.6, 1.1) - 0.2) / 0.02) ** 2)
        )
        return size / 6 * np.outer(pattern, beats)

    def burst():
        count = int(rng.uniform(0.3, 2.5) * SFREQ)
        band = (0.3, 5, 1) if kind == 1 else (15, 60, 0)
        return noise(rng, 1, count, *band)[0] * np.hanning(count)

    return (
        size
        / 2
        * np.outer(lone if rng.random() < 0.3 else pattern, train(rng, n, every, burst))
    )


@cache
def recorded(data):
    """Return recorded (VEOG, HEOG) of waking people, and a trace of REM sleep."""
    awake = [
        x for name, x in loadmat(data / "klados/eog.mat").items() if name[0] != "_"
    ]
    awake = [signal.resample_poly(x - x[:, :1], 16, 25, axis=1) for x in awake]
    rem = (
        mne.io.read_raw(data / "rem_eog_raw.fif", preload=True)
        .crop(430)
        .resample(SFREQ)
    )
    rem = mne.filter.filter_data(
        1e6 * np.diff(rem.get_data(), axis=0)[0], SFREQ, 0.1, 8
    )
    return np.hstack([x * signal.windows.tukey(x.shape[1], 0.05) for x in awake]), rem


def eye_courses(rng, n, data, asleep):
    """Return the lids, and vertical and horizontal gaze, in microvolts."""
    (awake, rem), kind, x = recorded(data), rng.random(), np.zeros((3, n))
    if asleep or kind < 0.2:
        x[1:] = [g * np.roll(rem, rng.integers(rem.size))[:n] for g in (0.6, 1.5)]
        return x * log_uniform(rng, 0.5, 1.6)
    if kind < 0.34:
        x[[0, 2]] = np.roll(awake, rng.integers(awake.shape[1]), axis=1)[:, :n]
        return x * log_uniform(rng, 0.2, 1.5)
    rise, fall, rebound = (
        rng.uniform(0.03, 0.08),
        rng.uniform(1, 2.6),
        rng.exponential(0.06),
    )

    def blink():
        t = (seconds(2) - 0.3) / (rise * rng.lognormal(0, 0.2))
        wave = np.exp(-0.5 * np.where(t < 0, t**2, np.abs(t / fall) ** 1.6))
        return rng.lognormal(0, 0.3) * (
            wave - rebound * np.exp(-0.5 * (t / fall / 2 - 2) ** 2)
        )

    if kind > 0.4:
        x[0] = log_uniform(rng, 60, 450) * train(
            rng, n, log_uniform(rng, 0.7, 30), blink
        )
    if rng.random() < 0.85 or not x.any():
        fixation = np.cumsum(rng.random(n) < log_uniform(rng, 0.1, 3) / SFREQ)
        targets = rng.standard_normal((2, fixation[-1] + 1)) * [[0.5], [1]]
        ramp = signal.windows.hann(rng.integers(6, 12))
        x[1:] = signal.convolve(targets[:, fixation], ramp[None] / ramp.sum(), "same")
        x[1:] *= log_uniform(rng, 25, 140)
    return x


def eye_patterns(rng, at):
    """Return the patterns of `eye_courses`, against an electrode on the neck."""
    side, down = rng.uniform(17, 28), rng.uniform(-42, -24)
    at = np.vstack([at, direction(-18, 0), direction(-55, -5), direction(180, -45)])
    columns, vergence = [], rng.random() < 0.15  # the eyes turn against each other
    for depth, moment in (
        (rng.uniform(0.68, 0.86), direction(0, rng.uniform(0, 45))),
        (rng.uniform(0.55, 0.75), direction(0, rng.uniform(45, 85))),
        (rng.uniform(0.55, 0.88), direction(90, 0)),
    ):
        left, right = (
            dipole_gain(at, depth * direction(s, down)) for s in (-side, side)
        )
        sign = -1 if vergence and len(columns) == 2 else 1
        columns.append((left + sign * rng.lognormal(0, 0.08) * right) @ moment)
    gain = np.transpose(columns)
    gain -= gain[-1] * [1, 1, 0]
    gain *= np.array([1, 0.8, 0.33]) / gain[[-3, -3, -2], [0, 1, 2]]
    return gain[:-3] * rng.lognormal(0, rng.uniform(0.02, 0.12), gain[:-3].shape)


def simulated(rng, data, background=None, asleep=False):
    """Return names, microvolts, EOG leads, and the eyes' true time courses.

    A recorded ``background`` is (names, microvolts, whether to add look-alikes). If
    ``asleep``, the eyes move as in REM.
    """
    lengths = log_uniform(rng, 1.5, 12), rng.uniform(20, 130), 240  # a fit reads 240 s
    n = int(SFREQ * rng.choice(lengths, p=[0.2, 0.65, 0.15]))
    names, x, plain = background or (SITES, None, True)
    at = points(rng, names)
    if x is None:
        x = brain(rng, at, n)
        if rng.random() < 0.08:  # burst suppression
            x *= 0.15 + 3 * np.minimum(
                train(
                    rng,
                    n,
                    rng.uniform(4, 12),
                    lambda: np.hanning(rng.integers(60, 500)),
                ),
                1,
            )
    else:
        n = min(n, x.shape[1])
        x = x[:, rng.integers(x.shape[1] - n + 1) :][:, :n].copy()
        if plain:  # its authors have removed components, and the rank with them
            x += rng.uniform(0.2, 0.6) * brain(rng, at, n)
    if plain and rng.random() < 0.35:
        x += look_alike(rng, at, n)
    if plain and n < 3 * SFREQ and rng.random() < 0.5:  # an average, with its response
        t = np.arange(n) / SFREQ
        x = 0.1 * x + sum(
            np.outer(
                cortical(rng, at, *rng.uniform([-180, 20], [180, 90])),
                10
                * np.exp(
                    -(((t - rng.uniform(0.3, 0.8)) / rng.uniform(0.03, 0.15)) ** 2)
                ),
            )
            for _ in range(2)
        )
    front, left, right = (np.argmax(at @ direction(a, 0)) for a in (0, -55, 55))
    leak = rng.uniform(0.15, 0.7) * np.array([x[front], x[left] - x[right]])
    for _ in range(rng.poisson(0.5)):
        x += artifact(rng, at, n)
    eyes = eye_courses(rng, n, data, asleep) * (asleep or rng.random() < 0.7)
    gain = np.array([[1.5, 1.6, 0], [0, 0, 1]]) + rng.normal(0, 0.08, (2, 3))
    leads = (
        gain @ eyes + leak + log_uniform(rng, 2, 10) * noise(rng, 2, n, 0.1, 40, 0.5)
    )
    if rng.random() < 0.3:  # monopolar: below one eye, and beside the other
        leads = (
            np.array([[-0.4, 0.2], [0.15, -0.5]]) @ leads
            + rng.uniform(0.2, 0.7) * x[front]
        )
    signals = x + eye_patterns(rng, at) @ eyes, leads, eyes
    if plain and rng.random() < 0.3:  # an amplifier's high-pass gives blinks a rebound
        order, edge = rng.integers(1, 4), log_uniform(rng, 0.2, 1.5)
        taps = signal.butter(order, edge, "high", fs=SFREQ)
        signals = [signal.lfilter(*taps, z - z[:, :1]) for z in signals]
    return names, *signals


def without_eyes(rng, background):
    """Return a recorded background or an average response, as `simulated` does."""
    names, x = (SITES, None) if background is None else background[:2]
    at, n = points(rng, names), int(SFREQ * rng.uniform(0.8, 3))
    if x is None:
        x, t = rng.uniform(0.03, 0.2) * brain(rng, at, n), np.arange(n) / SFREQ
        for _ in range(rng.integers(1, 4)):
            centre = direction(*rng.uniform([-180, 25], [180, 90]))
            pattern = np.exp((at @ centre - 1) / rng.uniform(0.15, 1.5))
            lag = (t - rng.uniform(0.25, 0.75) * t[-1]) / rng.uniform(0.03, 0.2)
            x += np.outer(pattern, rng.normal(0, 12) * np.exp(-(lag**2)))
    else:
        n = int(SFREQ * rng.uniform(50, 165))
        x = x[:, rng.integers(x.shape[1] - n) :][:, :n]
        x = x + rng.uniform(0.2, 0.6) * brain(rng, at, n)
    front, left, right = (np.argmax(at @ direction(a, 0)) for a in (0, -55, 55))
    leads = rng.uniform(0.15, 0.7) * np.array([x[front], x[left] - x[right]])
    leads += 0.3 * x.std() * noise(rng, 2, n, 0.1, 40, 0.5)
    return names, x, leads, np.zeros((1, n))


def deep_sleep(rng):
    """Return a few channels whose slow waves never rest, as `simulated` does."""
    montages = "Fp1", "F3", "Fz", "C3", "Fp1 Fp2", "F3 F4 C3 C4 O1 O2"
    names, n = rng.choice(montages).split(), int(SFREQ * log_uniform(rng, 15, 150))
    at = points(rng, SITES)
    x = brain(rng, at, n)
    for kinds in ([0, 1, 5], [0, 1, 5], [5]):
        x += rng.uniform(0.1, 0.7) * look_alike(rng, at, n, kinds, (1, 6))
    x = x[[*map(SITES.index, names)]] - x[SITES.index("TP10")]
    return names, x, x[:0], np.zeros((1, n))


def as_users_have_it(rng, names, x, leads):
    """Return a Raw in a random reference, montage and band."""
    rows, kind = dict(zip(names, x, strict=True)), rng.random()
    montages = [m.split() for m in MONTAGES if set(m.split()) <= rows.keys()]
    if "TP9" in rows and rng.random() < 0.7:
        reference = [["TP9", "TP10"], ["TP9", "TP10"], ["TP10"], ["Cz"], ["FCz"]][
            rng.integers(5)
        ]
        rows = {
            k: v - np.mean([rows[r] for r in reference], 0) for k, v in rows.items()
        }
    if kind < 0.12 and set(TEN_TWENTY) <= rows.keys():
        pairs = BANANA if rng.random() < 0.75 else [("Fp1", "Cz"), ("Pz", "O1")]
        rows = {f"{a}-{b}": rows[a] - rows[b] for a, b in pairs}
    elif kind < 0.55 and montages:
        montage = montages[rng.integers(len(montages))]
        zero = rows["Fpz"] if montage[0] == "TP9" else 0  # as in that headband
        rows = {name: rows[name] - zero for name in montage}
    elif kind < 0.9 and set(TEN_TWENTY) <= rows.keys():
        rows = {name: rows[name] for name in TEN_TWENTY}
    rows = {name: row for name, row in rows.items() if row.any()}
    x, names = np.array([*rows.values()]), list(rows)
    if len(x) >= 8 and "-" not in names[0] and rng.random() < 0.25:
        x = x - x.mean(axis=0)
    if rng.random() < 0.25:
        names = [f"ch{k}" for k in range(len(x))]
    x = -x if rng.random() < 0.08 else x  # as some recorders store them
    leads = leads[rng.permutation(len(leads))[: rng.choice(3, p=[0.6, 0.08, 0.32])]]
    names += [f"EOG{k}" for k in range(len(leads))]
    info = mne.create_info(names, SFREQ, ["eeg"] * len(x) + ["eog"] * len(leads))
    raw = mne.io.RawArray(1e-6 * np.vstack([x, leads]), info)
    band = (
        [None, 0.1, 0.5, 0.5, 1.0][rng.integers(5)],
        [20, 30, 40, 40, 55][rng.integers(5)],
    )
    return raw.filter(*band, picks="all"), band


def short_epochs(rng, data, background=None):
    """Return Epochs of one channel whose eyes may never rest, and those eyes."""
    size, count = int(SFREQ * rng.choice([1, 2, 2, 4])), rng.integers(20, 60)
    at, n = points(rng, ["Fz"]), size * count
    x = brain(rng, at, n)[0]
    if background is not None:
        row = background[rng.integers(len(background))]
        x = np.resize(np.roll(row, rng.integers(row.size)), n)
    if rng.random() < 0.3:
        x = x + look_alike(rng, at, n)[0]
    lead = recorded(data)[0][int(rng.random() < 0.25)]
    eyes = lead[rng.integers(lead.size - size, size=(count, 1)) + np.arange(size)]
    eyes = eyes - eyes.mean(axis=1, keepdims=True)
    eyes /= eyes.std(axis=1, keepdims=True) ** rng.integers(2)
    eyes *= x.std() / eyes.std() * log_uniform(rng, 0.6, 5) * (rng.random() < 0.55)
    info = mne.create_info([rng.choice(["EEG", "Fp1", "F3"]).item()], SFREQ, "eeg")
    x = x.reshape(count, 1, size) + eyes[:, None]
    return mne.EpochsArray(1e-6 * x, info), eyes.reshape(1, -1)

"""Simulated activity that is not the eyes', in microvolts at electrodes ``at``."""

import numpy as np
from scipy import signal
from sites import SFREQ

from mne_eogclean.kernels.eye_model import dipole_gain, direction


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


def cortical(rng, at, azimuth, elevation):
    """Return the pattern of a patch of cortex, which is 1 where it is largest."""
    site = direction(azimuth, elevation)
    moment = site + rng.uniform(0.1, 0.8) * rng.standard_normal(3)
    pattern = dipole_gain(at, rng.uniform(0.4, 0.75) * site) @ moment
    return pattern / np.abs(pattern).max()


def background(rng, at, n):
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


def lobes(t, *triples):
    """Add up Gaussian lobes, each given by its height, centre and width."""
    return sum(a * np.exp(-0.5 * ((t - at) / width) ** 2) for a, at, width in triples)


def k_complexes(rng, n):
    width = rng.uniform(0.6, 1.6)

    def one():
        t = seconds(3) / (width * rng.lognormal(0, 0.15))
        first, late = rng.uniform(0, 0.4), rng.uniform(0.3, 1.1)
        wave = lobes(t, (first, 0.25, 0.06), (-1, 0.5, 0.1), (late, 0.9, 0.17))
        return wave * rng.lognormal(0, 0.25)

    return train(rng, n, log_uniform(rng, 2, 20), one)


def single_cycles(rng, n):
    width, tapered = rng.uniform(0.45, 1.6), rng.integers(2)

    def one():
        t = seconds(length := width * rng.lognormal(0, 0.1))
        return np.sin(2 * np.pi * t / length) * np.hanning(t.size) ** tapered

    return train(rng, n, log_uniform(rng, 1.5, 20), one)


def rhythm(rng, n):
    """Return runs of rhythmic delta or theta, which may be notched or saw-toothed."""
    freq, harmonic, shift = log_uniform(rng, 0.9, 7), *rng.uniform(0, [0.5, 6.3])
    jitter = rng.uniform(0.03, 0.3) * noise(rng, 1, n, 0, 1)[0]
    phase = 2 * np.pi * np.cumsum(freq * np.exp(jitter)) / SFREQ
    wave = np.sin(phase) + harmonic * np.sin(2 * phase + shift)
    return 0.7 * wave * in_runs(rng, n) * np.exp(0.25 * noise(rng, 1, n, 0, 1)[0])


def in_runs(rng, n):
    """Return an envelope that is 1 throughout, or in runs of a few seconds."""
    if rng.random() < 0.45:
        return np.ones(n)

    def run():
        return signal.windows.tukey(int(rng.uniform(0.8, 6) * SFREQ), 0.4)

    return np.minimum(train(rng, n, log_uniform(rng, 3, 20), run), 1)


def periodic(rng, n, every, make):
    """Add up the waves that ``make`` returns, at nearly regular intervals."""
    x, jitter = np.zeros(n + int(4 * SFREQ)), rng.uniform(0.03, 0.4)
    t, variety = rng.uniform(0, every), rng.uniform(0.05, 0.4)
    while (start := int(t * SFREQ)) < n:
        wave = make()
        x[start : start + wave.size] += wave * rng.lognormal(0, variety)
        t += every * rng.lognormal(0, jitter)
    return x[:n]


def discharges(rng, n):
    """Return spikes or sharp waves of one to several phases, with a slow wave."""
    width, slow = log_uniform(rng, 0.012, 0.06), rng.uniform(0.06, 0.2)
    before, after = -rng.uniform(0, 0.6), -rng.uniform(0, 0.9)
    wave, second = rng.uniform(-0.7, 0.8), rng.uniform(0, 1) * (rng.random() < 0.3)
    ragged = rng.exponential(0.1)

    def one():
        t = (seconds(1.6) - 0.3) / rng.lognormal(0, 0.12)
        shape = lobes(
            t,
            (before, -2 * width, width),
            (1, 0, width),
            (after, 2.5 * width, 1.4 * width),
            (second * rng.random(), 5 * width, width),
            (wave, 3 * width + 1.5 * slow, slow),
        )
        ripple = np.convolve(rng.standard_normal(t.size), np.hanning(9), "same") / 2
        return shape + ragged * ripple * lobes(t, (1, 0.08, 0.13))

    return periodic(rng, n, log_uniform(rng, 0.3, 4), one) * in_runs(rng, n)


def triphasic_waves(rng, n):
    width, first, third = rng.uniform([0.04, 0.15, 0.3], [0.1, 0.6, 0.8])

    def one():
        t = (seconds(1.6) - 0.4) / (width * rng.lognormal(0, 0.12))
        return lobes(t, (-first, -1.9, 0.6), (1, 0, 1), (-third, 3, 1.7))

    return periodic(rng, n, rng.uniform(0.4, 1.3), one) * in_runs(rng, n)


def slow_waves(rng, n):
    """Return the irregular, often lopsided, slow waves of deep sleep or coma."""
    wave = noise(rng, 1, n, rng.uniform(0.2, 0.7), rng.uniform(1.3, 5), 0.7)[0]
    wave = wave + rng.uniform(0, 0.25) * (wave**2 - 1)
    return wave * np.exp(0.4 * noise(rng, 1, n, 0, 0.3)[0]) / 2.5


WAVES = (
    k_complexes,
    single_cycles,
    rhythm,
    rhythm,
    discharges,
    discharges,
    discharges,
    triphasic_waves,
    triphasic_waves,
    slow_waves,
)


def frontal(rng, at):
    """Return a pattern of the brain that is largest at the front, or at one side."""
    azimuth, elevation = rng.normal(0, rng.choice([6, 20, 50])), rng.uniform(0, 70)
    if rng.random() < 0.25:
        return cortical(rng, at, azimuth, elevation)
    angle = np.arccos(np.clip(at @ direction(azimuth, elevation), -1, 1))
    pattern = np.exp(-0.5 * (angle / rng.uniform(0.45, 1.2)) ** 2)
    return pattern / pattern.max() * rng.lognormal(0, rng.uniform(0, 0.15), len(at))


def spread_out(rng, at, wave):
    """Give a wave a frontal pattern, which may travel and vary as cortical waves do."""
    pattern = frontal(rng, at)
    x = np.outer(pattern, wave)
    for size in rng.exponential(0.13, 2):
        varied = wave * noise(rng, 1, wave.size, 0, 1.5)[0]
        moved = np.roll(wave, rng.integers(2, 14)) - wave
        other = pattern * (at @ rng.standard_normal(3))
        x += size * np.outer(other, moved if rng.random() < 0.5 else varied)
    return x


def look_alike(rng, at, n):
    """Return large activity of the brain that may be taken for the eyes."""
    wave = WAVES[rng.integers(len(WAVES))](rng, n) * rng.choice([-1, 1])
    return log_uniform(rng, 30, 300) * spread_out(rng, at, wave)


def sleep(rng, at, n):
    """Return the K-complexes and slow waves of sleep, from several places."""
    waves = k_complexes, k_complexes, slow_waves, slow_waves
    sizes = log_uniform(rng, 40, 200) * rng.uniform(0, 1, len(waves)) ** 2
    pairs = zip(sizes / sizes.max() * log_uniform(rng, 50, 220), waves, strict=True)
    return sum(size * spread_out(rng, at, wave(rng, n)) for size, wave in pairs)


def in_bursts(rng, at, x):
    """Make a background discontinuous, as a newborn's, with frontal sharp waves."""
    n = x.shape[1]

    def burst():
        return signal.windows.tukey(int(log_uniform(rng, 0.5, 6) * SFREQ), 0.6)

    envelope = np.minimum(train(rng, n, log_uniform(rng, 3, 14), burst), 1)
    waves = 2 * x + sum(
        log_uniform(rng, 15, 150) * spread_out(rng, at, wave(rng, n))
        for wave in (slow_waves, slow_waves, single_cycles)
    )
    return log_uniform(rng, 0.1, 0.6) * x + envelope * waves


def artifact(rng, at, n):
    """Return pops, movements, heartbeats, muscle or jolts."""
    kind = rng.integers(5)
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
    if kind == 4:  # jolts of the reference or the cap, which may have a blink's shape
        width, sign = log_uniform(rng, 0.04, 0.25), rng.choice([-1, 1])

        def jolt():
            t = (seconds(4) - 1) / (width * rng.lognormal(0, 0.3))
            shape = lobes(t, (1, 0, 1), (-rng.exponential(0.25), 3, 2.5))
            return shape * sign * rng.normal(1, 0.7)

        tilt = rng.uniform(0, 0.25) * at @ rng.standard_normal(3)
        pattern = lone if rng.random() < 0.3 else rng.normal(1, 0.05, len(at)) + tilt
        return 1.5 * size * np.outer(pattern, train(rng, n, every / 2, jolt))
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

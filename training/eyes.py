"""Eyes for the training scenes: the lids, and vertical and horizontal gaze.

Their angles and depth are drawn at random, so that they are not the eye model's.
"""

from typing import NamedTuple

import numpy as np
import recordings
from brain import log_uniform, noise, seconds
from scipy import ndimage, signal
from sites import SFREQ

from mne_eogclean.kernels.eye_model import dipole_gain, direction


class Eyes(NamedTuple):
    courses: np.ndarray  # (3, n_times), in microvolts at the forehead
    blinks: np.ndarray  # the samples of their peaks
    saccades: np.ndarray


def still(n):
    return Eyes(np.zeros((3, n)), np.zeros(0, int), np.zeros(0, int))


def stretch(rng, x, n):
    """Return ``n`` samples of a recording, from a random place, at a random speed."""
    speed = log_uniform(rng, 0.8, 1.25)
    start = rng.uniform(0, max(x.shape[-1] - speed * n - 2, 0))
    last = x.shape[-1] - 2
    at = np.abs((start + speed * np.arange(n) + last) % (2 * last) - last)
    whole, part = at.astype(int), (at % 1).astype(np.float32)
    return x[..., whole] * (1 - part) + x[..., whole + 1] * part


def modelled_blink(rng):
    """Return a function that draws one person's blinks."""
    rise, fall = log_uniform(rng, 0.028, 0.12), rng.uniform(1, 2.4)
    rebound, cosine = rng.exponential(0.05), rng.random() < 0.2
    long = rng.exponential(0.07)  # the share of closures that are held

    def one():
        t = seconds(2.5) - 0.4
        held = rng.uniform(0.1, 0.7) * (rng.random() < long)
        t = np.where(t < 0, t, np.maximum(t - held, 0)) / (
            rise * rng.lognormal(0, 0.15)
        )
        if cosine:
            return np.cos(np.clip(np.where(t < 0, t, t / fall) / 1.6, -1.57, 1.57)) ** 2
        wave = np.exp(-0.5 * np.where(t < 0, t**2, np.abs(t / fall) ** 1.7))
        return wave - rebound * np.exp(-0.5 * (t / fall / 2 - 2) ** 2)

    return one


def recorded_blink(rng, people):
    """Return a function that draws the blinks of a person, of any laboratory alike."""
    people = [person for person in people if len(person.waveforms) >= 3]
    lab = rng.choice(sorted({person.lab for person in people}))
    own = [person.waveforms for person in people if person.lab == lab]
    waveforms, speed = own[rng.integers(len(own))], log_uniform(rng, 0.65, 1.25)

    def one():
        wave = waveforms[rng.integers(len(waveforms))]
        return np.interp(np.arange(0, wave.size, speed), np.arange(wave.size), wave)

    return one


def lids(rng, n, people):
    """Return a course of blinks, which may come in runs, and their peaks."""
    one = modelled_blink(rng) if rng.random() < 0.45 else recorded_blink(rng, people)
    every = log_uniform(rng, 1.5, 20) if rng.random() < 0.9 else rng.uniform(0.5, 1.5)
    runs, variety = rng.exponential(0.08), rng.uniform(0.1, 0.35)
    paced = rng.random() < 0.15
    if rng.random() < 0.1:  # deliberate bursts, or fluttering lids
        runs, every = rng.uniform(0.6, 0.85), log_uniform(rng, 4, 15)
    quick = rng.uniform(0.28, 0.6)
    x, peaks = np.zeros(n + int(5 * SFREQ)), []
    t = rng.uniform(0, min(every, 0.7 * n / SFREQ))
    while (start := int(t * SFREQ)) < n:
        wave = one() * rng.lognormal(0, variety)
        x[start : start + wave.size] += wave
        peaks.append(start + wave[: int(0.7 * SFREQ)].argmax())
        gap = every * rng.lognormal(0, 0.15) if paced else rng.exponential(every - 0.45)
        t += (
            quick * rng.lognormal(0, 0.2)
            if rng.random() < runs
            else gap + 0.45 * (not paced)
        )
    return x[:n], np.array(peaks, int)


def fixations(rng, n):
    """Return vertical and horizontal gaze that jumps between targets."""
    fixation = np.cumsum(rng.random(n) < log_uniform(rng, 0.08, 3.5) / SFREQ)
    targets = rng.standard_normal((2, fixation[-1] + 1))
    targets *= [[log_uniform(rng, 0.25, 0.9)], [1]]
    if rng.random() < 0.2:  # glances aside, and back
        targets[:, ::2] *= 0.1
    return ndimage.gaussian_filter1d(targets[:, fixation], rng.uniform(1, 2.4))


def steps_of(gaze):
    """Return the samples at which gaze jumps."""
    smooth = ndimage.uniform_filter1d(gaze, 5)
    short, long = (
        np.hypot(*(np.roll(smooth, -lag, 1) - np.roll(smooth, lag, 1)))
        for lag in (5, 14)
    )
    least = 0.08 * np.quantile(short, 0.995) + 1e-6
    peaks = signal.find_peaks(short, least, distance=0.12 * SFREQ)[0]
    return peaks[short[peaks] > 0.55 * long[peaks]]


def draw(rng, n, data, people):
    """Return the eyes of someone who rests, looks around, or dreams."""
    (awake, rem), kind = recordings.leads(data), rng.random()
    x, blinks = np.zeros((3, n)), np.zeros(0, int)
    if kind < 0.14:
        x[1:] = [gain * stretch(rng, rem, n) for gain in (0.6, 1.5)]
        x *= log_uniform(rng, 0.5, 1.8)
    elif kind < 0.24:
        vertical, x[2] = stretch(rng, awake, n) * log_uniform(rng, 0.3, 1.5)
        pulses = recordings.band(vertical, 0.7, 10)
        blinks = recordings.peaks_of(pulses, 0.3 * np.quantile(awake[0], 0.995))
        blinks = blinks[pulses[blinks] > 0.35 * pulses.max()]
        x[0] = vertical
    else:
        if kind > 0.32:
            x[0], blinks = lids(rng, n, people)
            x[0] *= log_uniform(rng, 50, 450)
        if kind < 0.75:
            x[1:] = fixations(rng, n) * log_uniform(rng, 15, 140)
        if rng.random() < 0.06:  # pursuit, or the slow rolling of drowsiness
            x[2] += log_uniform(rng, 30, 120) * noise(rng, 1, n, 0.1, 0.5)[0]
    return Eyes(x, blinks[blinks < n], steps_of(x[1:]))


def patterns(rng, at):
    """Return the patterns of `Eyes.courses`, against an electrode on the neck."""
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

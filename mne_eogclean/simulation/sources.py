"""Brain and eye activity of a simulated recording, in volts."""

import numpy as np
from scipy import fft

from .._typing import Array
from ..kernels.eye_model import direction
from .head import Head

Event = tuple[float, float, str]  # onset, duration, kind

# The background's spectrum is 1/f between two corners.
_BACKGROUND_CORNERS_HZ = (0.3, 25)
_BACKGROUND_DENSITY = 28  # µV² per hertz, times the frequency
_EXTRA_NOISE_S = 4  # drawn and then cut off, so that short records have slow waves too

# Azimuth, elevation, frequency and RMS in µV at the scalp above, of each rhythm.
_RHYTHMS = [
    (-160, 10, 9.8, 8.0),
    (160, 10, 10.3, 8.0),
    (180, 45, 9.3, 6.0),
    (-90, 45, 11.3, 4.0),
    (90, 45, 11.8, 4.0),
    (0, 55, 6.0, 4.0),
    (-70, 50, 19.0, 2.5),
    (70, 50, 22.0, 2.5),
]
_RHYTHM_SITE_SD = 5  # degrees, between people
_RHYTHM_MOMENT_SD = 0.25  # of the random part of its moment; the radial part is 1
_RHYTHM_WIDTH = 0.07  # the standard deviation of its spectral peak, over its frequency
_ENVELOPE_WIDTH_HZ = 0.3
_ENVELOPE_LOG_SD = 0.5

_MIN_BLINK_GAP_S = 0.5
_BLINK_RISE_S, _BLINK_FALL_S = 0.11, 0.26
_BLINK_STRETCH = (0.8, 1.2)  # the range of the factor on both
_BLINK_HEIGHT = 280e-6  # V at VEOG; the median
_BLINK_HEIGHT_LOG_SD = 0.2

_MIN_SACCADE_GAP_S = 0.15
_MAX_GAZE_DEGREES = np.array([8, 14])  # from straight ahead: vertical and horizontal
_MIN_SACCADE_DEGREES = 3
# The "main sequence": a saccade's duration grows linearly with its amplitude.
_SACCADE_BASE_S, _SACCADE_S_PER_DEGREE = 0.021, 0.0022
_VOLTS_PER_DEGREE = 12e-6


def brain_activity(
    head: Head, n_times: int, sfreq: float, rng: np.random.Generator
) -> Array:
    """Return a 1/f background, waxing and waning rhythms, and sensor noise."""
    n_fft = fft.next_fast_len(n_times + round(_EXTRA_NOISE_S * sfreq), real=True)
    freqs = fft.rfftfreq(n_fft, 1 / sfreq)

    def noise(n_rows: int, power: Array) -> Array:
        """Draw Gaussian noise of this one-sided power density."""
        spectra = fft.rfft(rng.standard_normal((n_rows, n_fft)))
        spectra *= np.sqrt(power * sfreq / 2)
        return fft.irfft(spectra, n_fft)[:, :n_times]

    def peak(centre: float, width: float) -> Array:
        """Return a Gaussian density; 2.5 stands for the root of 2 pi."""
        return np.exp(-0.5 * ((freqs - centre) / width) ** 2) / (2.5 * width)

    low, high = _BACKGROUND_CORNERS_HZ
    highpass = freqs**4 / (freqs**4 + low**4)
    pink = highpass / (freqs + low) / (1 + (freqs / high) ** 2)
    data = head.diffuse @ noise(len(head.diffuse), _BACKGROUND_DENSITY * pink)

    patterns, courses = [], []
    for azimuth, elevation, freq, rms in _RHYTHMS:
        site = direction(*rng.normal([azimuth, elevation], _RHYTHM_SITE_SD))
        pattern = head.cortical(site, site + rng.normal(0, _RHYTHM_MOMENT_SD, 3))
        patterns.append(rms * pattern / head.radial_peak)
        # Slow noise of unit variance gives a log-normal envelope of unit mean square.
        slow = noise(1, 2 * peak(0, _ENVELOPE_WIDTH_HZ))[0]
        envelope = np.exp(_ENVELOPE_LOG_SD * slow - _ENVELOPE_LOG_SD**2)
        courses.append(envelope * noise(1, peak(freq, _RHYTHM_WIDTH * freq))[0])
    data += np.transpose(patterns) @ np.array(courses)

    for row in data:
        row += rng.standard_normal(n_times)  # 1 µV of sensor noise
    data *= 1e-6
    return data


def blinks(
    times: Array, duration: float, rate: float, rng: np.random.Generator
) -> tuple[Array, list[Event]]:
    """Return the blinks as VEOG shows them: a fast rise and a slower fall."""
    course = np.zeros(len(times))
    events = []
    for onset in _onsets(duration, rate, _MIN_BLINK_GAP_S, rng):
        stretch = rng.uniform(*_BLINK_STRETCH)
        rise, fall = stretch * _BLINK_RISE_S, stretch * _BLINK_FALL_S
        span = slice(*np.searchsorted(times, [onset, onset + rise + fall]))
        lag = times[span] - onset - rise  # from the peak
        closing = np.cos(np.pi / 2 * lag / rise) ** 2
        opening = np.cos(np.pi / 2 * lag / fall) ** 4
        height = _BLINK_HEIGHT * rng.lognormal(0, _BLINK_HEIGHT_LOG_SD)
        course[span] += height * np.where(lag < 0, closing, opening)
        events.append((onset, rise + fall, "blink"))
    return course, events


def gaze(
    times: Array, duration: float, rate: float, rng: np.random.Generator
) -> tuple[Array, list[Event]]:
    """Return the vertical and horizontal gaze as VEOG and HEOG show it."""
    steps = np.zeros((2, len(times)))
    events = []
    position = np.zeros(2)
    for onset in _onsets(duration, rate, _MIN_SACCADE_GAP_S, rng):
        jump = np.zeros(2)
        while np.hypot(*jump) < _MIN_SACCADE_DEGREES:
            jump = rng.uniform(-_MAX_GAZE_DEGREES, _MAX_GAZE_DEGREES) - position
        position += jump
        length = _SACCADE_BASE_S + _SACCADE_S_PER_DEGREE * np.hypot(*jump)
        start, stop = np.searchsorted(times, [onset, onset + length])
        phase = np.minimum((times[start : stop + 1] - onset) / length, 1)
        progress = np.diff(np.sin(np.pi / 2 * phase) ** 2, prepend=0)
        steps[:, start : stop + 1] += np.outer(jump, progress)
        events.append((onset, length, "saccade"))
    return _VOLTS_PER_DEGREE * np.cumsum(steps, axis=1), events


def _onsets(
    duration: float, rate: float, gap: float, rng: np.random.Generator
) -> Array:
    """Place ``rate`` events a second at random, ``gap`` apart and from the ends."""
    count = max(0, min(round(rate * duration), int(duration / gap) - 1))
    slack = max(0.0, duration - (count + 1) * gap)
    return np.sort(rng.uniform(0, slack, count)) + gap * np.arange(1, count + 1)

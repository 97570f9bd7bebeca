"""What can be measured of a source, to tell the eyes from the brain and from artifacts.

A source is a spatial filter with its pattern. No feature depends on units or polarity,
and one that cannot be measured, as a pattern's match without positions, is NaN.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy import fft, ndimage, signal

from .._typing import Array, Mask
from ..kernels.eye_model import eye_potentials, head_centre, on_sphere
from ..kernels.growth import detrend
from ..recording import Recording, Segment
from .templates import eye_templates, template_match

RATE = 50.0  # Hz; all waveforms are measured at this rate, from 0.4 to about 20 Hz
SAMPLE = 240.0, 110.0  # s to judge by; and Hz, the least that leaves 45 Hz whole
SHORT = 5.0  # s; less has little background for the eyes to stand out of
_OCTAVES = (1, 2, 4, 8, 16)  # Hz
_LAGS = (-30, -20, -12, -6, -3, 3, 6, 12, 20, 30)  # samples from a pulse's peak
_AROUND = np.arange(-25, 31)  # samples from a peak, over which shapes are compared
_WIDTHS = (0.03, 0.045, 0.07, 0.1, 0.15)  # s; the deviation of a blink's rise
_HIGHPASSES = ((1, 0.05), (1, 1.0), (2, 0.8), (2, 1.5))  # order, and Hz
_MOST_CHANNELS = 64  # the decision was fitted on no more
_TINY = 1e-12

Features = dict[str, float]


def resample(x: Array, sfreq: float) -> Array:
    """Return rows at `RATE`, in the band in which waveforms are measured."""
    n = max(round(x.shape[1] * RATE / sfreq), 1)
    spectrum = fft.dct(x, norm="forward")[:, :n]
    freqs = np.arange(spectrum.shape[1]) * RATE / (2 * n)
    gain = -np.expm1(-((freqs / 0.4) ** 4)) * np.exp(-((freqs / 21) ** 8))
    return np.asarray(fft.idct(spectrum * gain, n=n, norm="forward"))


@dataclass(frozen=True)
class Scene:
    """A recording's sample, as the features need it."""

    x: Array  # the channels and then the real EOG leads, with segments end to end
    good: Mask
    starts: list[int]  # of the segments
    n_channels: int
    templates: Array | None  # the eye model, where enough electrodes have a position
    blink: Array  # its blink at any that have one, with 1 beside the eye; else NaN

    @classmethod
    def of(cls, recording: Recording, segments: Sequence[Segment]) -> Self:
        """Gather the segments of a recording."""
        parts, goods = [], []
        for s in segments:
            rows = np.vstack([s.data, s.refs[: recording.n_eog]])
            parts.append(resample(rows * s.good, s.sfreq))
            at = np.linspace(0, s.good.size, parts[-1].shape[1], endpoint=False)
            goods.append(s.good[at.astype(np.intp)])
        places = recording.positions, recording.minus_positions
        centre = head_centre(places[0])
        plus, minus = (eye_potentials(on_sphere(p, centre))[:, 0] for p in places)
        pole = eye_potentials(np.array([[0.0, 1.0, 0.0]]))[0, 0]
        return cls(
            np.hstack(parts),
            np.concatenate(goods),
            np.cumsum([0] + [good.size for good in goods[:-1]]).tolist(),
            len(recording.ch_names),
            eye_templates(*places),
            (plus - np.nan_to_num(minus)) / pole,
        )

    @cached_property
    def samples(self) -> Array:
        """The good samples of all rows."""
        return self.x if self.good.all() else self.x.compress(self.good, axis=1)

    @cached_property
    def pulses(self) -> Array:
        """All rows in the band of blinks, and zero where they are not good."""
        return ndimage.uniform_filter1d(detrend(self.x, RATE) * self.good, 5)

    @cached_property
    def spread(self) -> Array:
        """The rows' median magnitudes, as a column."""
        return _spread(self.samples)[:, None]

    @cached_property
    def slowness(self) -> float:
        """That of the median channel."""
        return float(np.median([*map(_slowness, self.samples[: self.n_channels])]))

    @cached_property
    def even_rows(self) -> tuple[list[Array], list[Array]]:
        """The channels and their slopes at equal background, and their summed power."""
        x = (self.samples / self.spread)[: self.n_channels]
        rows = [x, np.gradient(x, axis=1)]
        return rows, [np.einsum("it,it->t", z, z) for z in rows]


def measure(
    scene: Scene, patterns: Array, filters: Array, modelled: bool
) -> list[Features]:
    """Measure sources: patterns are columns over channels, filters rows over all.

    If the last pattern began as the ``modelled`` one, its match says less.
    """
    x, n, spread = scene.samples, scene.n_channels, scene.spread
    courses, (rows, powers) = filters @ x[: filters.shape[1]], scene.even_rows
    matches = _matches(scene, patterns, np.diff(x[:n, :: 1 + x.shape[1] // 500]))
    total = np.einsum("it,it", x[:n], x[:n])
    found: list[Features] = []
    for z, pattern, match in zip(courses, patterns.T, matches, strict=True):
        quick = detrend(z, RATE)
        usual = float(_spread(quick))
        shapes = {sign: _shapes(sign * quick, usual) for sign in (1, -1)}
        sign = max(shapes, key=lambda sign: shapes[sign]["log blink power"])
        z, quick, pattern = sign * z, sign * quick, sign * pattern
        axis = pattern / spread[:n, 0]
        top = np.abs(axis).argmax()
        axis = axis / (np.linalg.norm(axis) + _TINY)
        others = [p - (axis @ r) ** 2 for p, r in zip(powers, rows, strict=True)]
        others.append(1 - others[0] / (powers[0] + _TINY))
        share = z @ z * pattern @ pattern / total
        floor = _spread(z) * abs(pattern[top]) / spread[top, 0]
        found.append(
            {
                "began as the eye model": modelled and len(found) == len(courses) - 1,
                "log seconds": np.log(z.size / RATE),
                "log channels": np.log(min(n, _MOST_CHANNELS)),
                "log share": np.log(share + 1e-4),
                "log background over its channel's": np.log(floor + 1e-2),
                "correlation with its channel": abs(z @ x[top])
                / (np.linalg.norm(z) * np.linalg.norm(x[top]) + _TINY),
                "log blink power, inverted": shapes[-sign]["log blink power"],
                "log blinks a minute, inverted": shapes[-sign]["log blinks a minute"],
            }
            | shapes[sign]
            | _spectrum(z, scene.slowness)
            | {
                "skew": _skew(quick),
                "log spikiness": np.log(quick.std() / usual + _TINY),
            }
            | _pulses(z, quick, usual, others if n > 1 else [np.nan * z] * 3)
            | _steps(z)
            | match
            | _pattern(pattern, scene.blink)
            | _leads(z, x, spread, n)
        )
    return found


@cache
def _blink_shapes() -> tuple[Array, Array]:
    """Return blinks behind amplifiers' high-passes, as unit rows, and their widths."""
    t, rows, widths = np.arange(-100, 101) / RATE, [], []
    for width, (order, edge) in product(_WIDTHS, _HIGHPASSES):
        wave = np.exp(-0.5 * (t / np.where(t < 0, width, 1.6 * width)) ** 2)
        wave = signal.lfilter(*signal.butter(order, edge, "high", fs=RATE), wave)
        wave = detrend(resample(wave[None], RATE)[0], RATE)
        rows.append(wave[wave[:102].argmax() + _AROUND])
        widths.append(width)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True), np.array(widths)


def _shapes(quick: Array, usual: float) -> Features:
    """Compare each large upward pulse with blinks, so that movements hide none."""
    shapes, widths = _blink_shapes()
    peaks = largest(ndimage.uniform_filter1d(quick, 3), 0.4, 2.0)[0]
    cuts = quick.take(peaks[:, None] + _AROUND, mode="clip")
    fits = cuts @ shapes.T / (np.linalg.norm(cuts, axis=1, keepdims=True) + _TINY)
    fit, size = fits.max(axis=1), np.maximum(quick[peaks], 0) / usual
    large = size**4 / (size**4 + 5.0**4)  # a soft count of what stands out
    blink = large * np.maximum(fit, 0) ** 16 + 1e-6
    weights, minutes = blink / blink.sum(), quick.size / RATE / 60
    return {
        "log blink power": np.log(blink @ np.log1p(size) ** 2 / minutes + 0.1),
        "log blinks": np.log(blink.sum() + 0.1),
        "log blinks a minute": np.log(blink.sum() / minutes + 0.1),
        "blinks among large pulses": blink.sum() / (large.sum() + 1e-3),
        "log misfit of the blinks": np.log(1.01 - weights @ fit),
        "log size of the blinks": weights @ np.log1p(size),
        "log width of the blinks": weights @ np.log(widths[fits.argmax(axis=1)]),
    }


def one_sidedness(z: Array) -> float:
    """Return the log of the power of upward blinks over that of downward ones."""
    quick = detrend(z, RATE)
    up, down = (_shapes(sign * quick, float(_spread(quick))) for sign in (1, -1))
    return up["log blink power"] - down["log blink power"]


def _spread(x: Array) -> Array:
    """Return the rows' median magnitude, which is never zero."""
    sizes, middle = np.abs(x), x.shape[-1] // 2
    sizes.partition(middle)
    return np.maximum(sizes[..., middle], 1e-2 * x.std(axis=-1) + _TINY)


def _skew(z: Array) -> float:
    low, high = np.quantile(z, [0.004, 0.996])
    return float((high + low) / (high - low + _TINY))


def _slowness(z: Array) -> float:
    """Return the log of the power over that of the slope."""
    return float(np.log((z.var() + _TINY) / (np.diff(z).var() + _TINY)))


def _spectrum(z: Array, usual: float) -> Features:
    power = np.abs(fft.dct(z)) ** 2
    band = np.searchsorted(_OCTAVES, np.arange(z.size) * RATE / (2 * z.size))
    shares = np.bincount(band, power, len(_OCTAVES) + 1) / (power.sum() + _TINY)
    return {
        f"log power under {edge} Hz": np.log(share + 1e-3)
        for edge, share in zip(_OCTAVES, shares, strict=False)
    } | {"slower than the channels": _slowness(z) - usual}


def largest(size: Array, apart: float, every: float) -> tuple[np.ndarray, Array]:
    """Return the largest peaks, one for ``every`` seconds, and weights of sum 1."""
    peaks = signal.find_peaks(np.r_[0, size, 0], 0, distance=apart * RATE)[0] - 1
    count = max(round(size.size / RATE / every), 1)
    peaks = peaks[np.argsort(-size[peaks])[:count]] if peaks.size else np.zeros(1, int)
    # One huge event must not speak for all.
    weights = np.minimum(size[peaks], size[peaks[peaks.size // 4]]) ** 2 + _TINY
    return peaks, weights / weights.sum()


def _pulses(z: Array, quick: Array, usual: float, others: list[Array]) -> Features:
    """Blinks are lone pulses of one shape and sign, while all else stays calm."""
    peaks, weights = largest(ndimage.uniform_filter1d(quick, 5), 0.4, 8.0)
    lags = np.arange(-50, 51)
    around = peaks[:, None] + lags
    cuts = z.take(around, mode="clip")
    cuts = cuts / (np.abs(cuts[:, 45:56]).max(axis=1, keepdims=True) + _TINY)
    mean, far, near = weights @ cuts, np.abs(lags) > 10, np.abs(lags) <= 20
    unit = cuts[:, near]
    unit = unit / (np.linalg.norm(unit, axis=1, keepdims=True) + _TINY)
    ripple = np.gradient(np.gradient(z)) ** 2

    def rise(power: Array, when: Mask) -> float:
        during = np.median(power.take(around[:, when], mode="clip"), axis=1)
        ratio = np.abs(during) / (np.median(power) + _TINY)
        return float(weights @ np.log(ratio + 0.1))

    return {
        f"pulse at {lag / RATE:+.2f} s": np.tanh(mean[50 + lag]) for lag in _LAGS
    } | {
        "log pulse size": np.log(np.abs(weights @ quick[peaks]) / usual + 1),
        "pulses alike": np.sum((weights @ unit) ** 2) if peaks.size > 2 else np.nan,
        "next pulse": weights @ np.tanh(cuts[:, far].max(axis=1)),
        "opposite wave": weights @ np.tanh(cuts.min(axis=1)),
        "unrest around pulses": weights
        @ np.tanh(np.median(np.abs(cuts[:, far]), axis=1)),
        "log ripple around pulses": rise(ripple, far),
        "log slow activity elsewhere": rise(others[0], near),
        "log fast activity elsewhere": rise(others[1], near),
        "share of the pulses in its pattern": weights @ others[2][peaks],
    }


def _steps(z: Array) -> Features:
    """Saccades are steep steps of either sign, after which the level holds."""

    def change(reach: int, at: np.ndarray) -> Array:
        return z.take(at + reach, mode="clip") - z.take(at - reach, mode="clip")

    steps = change(2, np.arange(z.size))
    peaks, weights = largest(np.abs(steps), 0.12, 3.0)
    sizes = steps[peaks] + _TINY
    return {
        f"step over {2 * reach / RATE:.2f} s": weights
        @ np.tanh(change(reach, peaks) / sizes / 2)
        for reach in (1, 4, 8, 16)
    } | {"log step size": np.log(weights @ np.abs(sizes) / _spread(steps) + 1)}


def _matches(scene: Scene, patterns: Array, background: Array) -> list[Features]:
    """Compare patterns with the eye model, and with how well background fits it."""
    names = "log misfit", "log chance", "log blink misfit", "log gaze misfit"
    if scene.templates is None:
        return [dict.fromkeys(names, np.nan)] * patterns.shape[1]
    match = template_match(patterns, scene.templates)
    chance = np.mean(template_match(background, scene.templates)[:, None] > match, 0)
    alone = [template_match(patterns, scene.templates[:, [k] * 3]) for k in (0, 2)]
    columns = np.log([1.005 - match, chance + 0.003, 1.01 - alone[0], 1.03 - alone[1]])
    return [dict(zip(names, row, strict=True)) for row in np.transpose(columns)]


def _pattern(pattern: Array, blink: Array) -> Features:
    sizes, known = np.sort(np.abs(pattern)) + _TINY, np.isfinite(blink)
    found = {
        "second largest channel": sizes[-2] / sizes[-1] if sizes.size > 1 else np.nan,
        "channels over half": np.log(np.sum(np.clip(3 * sizes / sizes[-1] - 1, 0, 1))),
        "median channel": np.median(sizes) / sizes[-1],
        "one sign": abs(pattern.sum()) / sizes.sum(),
        "nearness of the cap to the eyes": np.nan,
        "nearness of the peak to the eyes": np.nan,
        "direction of a blink": np.nan,
    }
    if known.any():
        pattern, blink = pattern[known], blink[known]
        norms = np.linalg.norm(pattern) * np.linalg.norm(blink)
        found["nearness of the cap to the eyes"] = np.tanh(np.abs(blink).max())
        at_peak = abs(blink[np.abs(pattern).argmax()])
        found["nearness of the peak to the eyes"] = np.tanh(at_peak)
        found["direction of a blink"] = pattern @ blink / (norms + _TINY)
    return found


def _leads(z: Array, x: Array, spread: Array, n: int) -> Features:
    """Compare the source's size in the EOG and the channels, where it is large."""
    names = "log EOG size", "log EOG over EEG", "EOG correlation", "EOG leads"
    if len(x) == n:
        return dict.fromkeys(names, np.nan)
    large = np.abs(z) >= np.quantile(np.abs(z), 0.9)
    z, x = z[large] / (np.linalg.norm(z[large]) + _TINY), x[:, large] / spread
    sizes = np.abs(x @ z) / np.sqrt(z.size) + 0.1
    fits = np.abs(x[n:] @ z) / (np.linalg.norm(x[n:], axis=1) + _TINY)
    values = *np.log([sizes[n:].max(), sizes[n:].max() / sizes[:n].max()]), fits.max()
    return dict(zip(names, (*values, min(len(x) - n, 2)), strict=True))

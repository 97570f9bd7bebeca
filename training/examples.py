"""From a scene to the detector's inputs and targets, for the sources that it meets."""

from typing import NamedTuple

import numpy as np
import scenes
from scipy import ndimage
from sites import SFREQ, position

from mne_eogclean import Segment
from mne_eogclean.kernels.growth import detrend
from mne_eogclean.kernels.linear import regress
from mne_eogclean.kernels.wiener.search import Hints, Search, Source
from mne_eogclean.ocular.detector import POSSIBLE
from mne_eogclean.ocular.inputs import inputs_of, with_past
from mne_eogclean.ocular.proposals import propose
from mne_eogclean.ocular.sample import (
    FRAME,
    FRAME_RATE,
    RATE,
    Sample,
    resample,
    typical_size,
)
from mne_eogclean.ocular.templates import template_match

ACTIVE_SHARES = 0.15, 0.45  # of a source's power; between them, a frame counts as both
SOURCE_SHARES = 0.1, 0.4
USUAL_POWERS = 3.0, 6.0  # times the median, between which a background becomes unusual
MOST_SOURCES = 5  # of most sets; the weaker candidates teach little
SEARCHED = 0.7  # of the scenes; the others give only their proposals, which are quick


class Example(NamedTuple):
    """A set of sources. Targets and weights are in the order of the frames' outputs."""

    inputs: np.ndarray  # (frames, sources, inputs)
    traits: np.ndarray
    targets: np.ndarray  # (frames, sources, outputs)
    weights: np.ndarray
    ocular: np.ndarray  # for each source; NaN if unknown


def sample_of(rng, scene):
    """Return the scene as a fit would see it: scaled, and perhaps cut into epochs."""
    n, x = len(scene.names), scene.x
    sizes = np.median(np.abs(x), axis=1) + 1e-9
    sizes[:n] = np.median(sizes[:n]) if n else 1
    scene = scene.mixed(np.diag(1 / sizes), scene.names)
    x, size = scene.x, scene.brain.shape[1]
    if size > 8 * SFREQ and rng.random() < 0.1:
        size = int(SFREQ * rng.choice([0.5, 1, 1, 2, 5]))
    starts = rng.permutation(np.arange(0, x.shape[1] - size + 1, size))
    parts = [scene.cut(start, start + size) for start in starts]
    good = np.ones(size, bool)
    segments = [Segment(p.x[:n], p.x[n:], good, SFREQ) for p in parts]
    pairs = [[*name.split("-"), ""][:2] for name in scene.names]
    plus, minus = (np.reshape([position(p[k]) for p in pairs], (-1, 3)) for k in (0, 1))
    return (
        parts,
        segments,
        Sample.gather(segments, len(x) - n, ["eeg"] * n, plus, minus),
    )


def local_power(x, seconds):
    """Return the mean square around each frame's centre."""
    power = ndimage.uniform_filter1d(x**2, int(seconds * RATE) | 1)
    return np.maximum(power[:, FRAME // 2 :: FRAME], 0) + 1e-12


def marks(times, heights, least, n_frames):
    """Return targets around the events that stand out, and weights without the rest.

    An event of half that height may or may not be found.
    """
    targets, weights = np.zeros((2, len(heights), n_frames))
    centres = (np.arange(n_frames) * FRAME + FRAME // 2) / RATE
    for time, height in zip(times, heights.T, strict=True):
        bump = np.interp(np.abs(centres - time), (0.05, 0.13), (1, 0))
        targets = np.maximum(targets, np.outer(height > least, bump))
        weights = np.maximum(
            weights, np.outer(np.abs(height / least - 0.75) < 0.25, bump > 0)
        )
    return targets, np.maximum(1 - weights, targets > 0)


def label(parts, sample, courses, patterns, filters):
    """Return the example of some sources, from the truth of their scene."""
    scene, n = parts[0], sample.n_channels
    inputs = inputs_of(sample, patterns[:n], filters)
    z, gains = inputs.mixes[0] @ sample.x, inputs.mixes[0] @ scene.patterns
    lids, gaze = gains[:, :1] @ courses[:1], gains[:, 1:] @ courses[1:]
    eyes = lids if scene.recorded else lids + gaze
    # The filter works band by band, so eyes count if they prevail at any time scale.
    slow = [ndimage.uniform_filter1d(y, FRAME) for y in (eyes, z - eyes, gaze)]
    quick = [detrend(y, RATE) for y in slow]
    shares, overall = [], []
    for own, rest, _ in (slow, quick):
        own, rest = local_power(own, 0.3), local_power(rest, 0.5)
        shares.append(own / (own + rest))
        size = (
            np.minimum(own + rest, np.quantile(own + rest, 0.97, axis=1)[:, None]) ** 2
        )
        overall.append(np.sum(size * shares[-1], axis=1) / size.sum(axis=1))
    share, n_frames = np.max(shares, axis=0), sample.good.size
    active, known = np.interp(share, ACTIVE_SHARES, (0, 1)), np.ones(share.shape)

    def timed(name):
        pairs = zip(sample.first, parts, strict=True)
        times = np.concatenate(
            [k / FRAME_RATE + getattr(p, name) / SFREQ for k, p in pairs]
        )
        at = np.minimum(np.rint(times * RATE).astype(int), z.shape[1] - 1)
        return times, at

    times, at = timed("blinks")
    pulse = detrend(ndimage.uniform_filter1d(lids, 3), RATE)[:, at]
    noise = local_power(detrend(z - eyes, RATE), 1.5)[:, at // FRAME] ** 0.5
    up, down = (marks(times, sign * pulse / noise, 2.0, n_frames) for sign in (1, -1))
    times, at = timed("saccades")
    steps, rest = (np.roll(y, -3, 1) - np.roll(y, 3, 1) for y in (gaze, z - eyes))
    noise = local_power(rest, 2.0)[:, at // FRAME] ** 0.5
    saccade = marks(times, np.abs(steps[:, at]) / noise, 2.5, n_frames)

    power = local_power(slow[0] + slow[1], 0.3)
    clear = np.sum((share > 0.6) & (power > 4), axis=1)
    captured = inside = np.ones(len(z))
    if n > 1:
        on_axis = inputs.mixes[3] @ scene.patterns
        lengths = inputs.mixes[3, :, :n] * patterns[:n].T
        passed = np.linalg.norm(inputs.mixes[0], axis=1) / np.linalg.norm(
            filters, axis=1
        )
        unit = passed / (np.abs(lengths.sum(axis=1)) + 1e-12)
        along = detrend(unit[:, None] * on_axis @ courses, RATE)
        captured = np.sum(along * detrend(lids + gaze, RATE), 1) / (
            np.sum(along**2, 1) + 1e-12
        )
        span = (scene.patterns[:n] * courses.std(axis=1)).T
        inside = np.sum(regress(patterns[:n].T, span) ** 2, 1) / (
            np.sum(patterns[:n] ** 2, 0) + 1e-12
        )
    # A source is ocular if the eyes prevail in it, or if it holds most of the eyes that
    # have its pattern. Eyes that only leak into a source of the brain do not count.
    ocular = np.interp(inside, (0.2, 0.6), (0, 1)) * np.maximum(
        np.interp(np.max(overall, axis=0), SOURCE_SHARES, (0, 1)),
        np.interp(captured, (0.4, 0.7), (0, 1)) * np.interp(clear, (1, 4), (0, 1)),
    )
    if scene.recorded:
        times = timed("doubtful")[0]
        sure = 1 - (
            ndimage.maximum_filter1d(
                marks(times, np.ones((1, times.size)), 0.5, n_frames)[0], 3
            )
            > 0
        )
        up, down = ((t, w * np.maximum(sure, t > 0)) for t, w in (up, down))
        # What else has the blinks' pattern may be gaze, and so may any source that has
        # no blinks. Only a large wave that lacks that pattern is surely neither.
        maybe = local_power(slow[2], 0.3) / power
        known = np.maximum(active > 0.5, (maybe < 0.3) * (ocular > 0.8)[:, None])
        saccade = saccade[0], 1.0 * (up[0] + down[0] > 0.5)
        far = np.zeros(len(z), bool)
        if n >= 8:
            sizes = np.sort(np.abs(patterns[:n]), axis=0)
            far = (sizes[n // 4] > 0.5 * sizes[-1]) | (sizes[-2] < 0.25 * sizes[-1])
            if sample.templates is not None:
                far |= template_match(patterns[:n], sample.templates) < 0.7
            far &= inside < 0.6
        known = np.maximum(known, far[:, None])
        ocular = np.where(ocular > 0.8, 1.0, np.where(far, 0.0, np.nan))
    # The gate matters only where there is something to remove.
    large = np.log1p(np.minimum(power, 400) / 3)
    # A healthy background passes no Wiener filter, so the gate may stay open for it.
    healthy = np.hstack([resample(part.healthy[None], SFREQ)[0] for part in parts])
    rest = local_power(slow[1], 0.5)
    usual = np.interp(
        rest / np.median(rest, axis=1, keepdims=True), USUAL_POWERS, (1, 0)
    )
    harmless = (
        usual
        * healthy[:, FRAME // 2 :: FRAME].clip(0, 1)
        * np.nan_to_num(ocular)[:, None]
    )
    pairs = (
        (active, known),
        up,
        down,
        saccade,
        (np.maximum(active, harmless), known * large),
    )
    targets, weights = (
        np.transpose(y).astype(np.float16) for y in zip(*pairs, strict=True)
    )
    frames = inputs.frames(with_past(sample.x), sample.first).astype(np.float16)
    return Example(frames, inputs.traits.astype(np.float32), targets, weights, ocular)


def searched(rng, parts, segments, sample, courses, proposed):
    """Return the proposed sources, and the sets that the default's search asks about.

    The truth answers in place of the detector. It errs now and then, as that will.
    """
    found = []

    def judge(patterns, filters):
        one = label(parts, sample, courses, patterns, filters)
        sizes = np.linalg.norm(patterns, axis=0) * (filters @ sample.pulses).std(axis=1)
        ocular = np.nan_to_num(one.ocular, nan=0.5)
        order = np.argsort(
            -sizes * rng.lognormal(0, 0.4, sizes.size) * (1 + 5 * ocular)
        )
        kept = order[: MOST_SOURCES if rng.random() < 0.85 else None]
        inputs, targets, weights = (
            x[:, kept] for x in (one.inputs, one.targets, one.weights)
        )
        found.append(
            Example(inputs, one.traits[kept], targets, weights, one.ocular[kept])
        )
        gates = np.minimum(2.0 * one.targets[..., -1].T.astype(float), 1)
        for k in order[:3][
            (ocular[order[:3]] < 0.7) & (rng.random(order[:3].size) < 0.3)
        ]:
            ocular[k] = rng.uniform(0.3, 0.9)
            power = local_power(filters[[k]] @ sample.pulses, 0.5)[0]
            gates[k] = power >= np.quantile(power, rng.choice([0, 0.7, 0.9]))
        return ocular, gates

    starts = list(zip(sample.times[sample.first], parts, strict=True))
    blinks, saccades = (
        np.concatenate([start + getattr(part, kind) / SFREQ for start, part in starts])
        for kind in ("blinks", "saccades")
    )
    patterns, filters = proposed
    ocular, gates = judge(patterns, filters)
    # As in a fit, the search starts from the source that shows the blinks best.
    showing = np.abs(filters @ parts[0].patterns[:, 0]) * (blinks.size > 0)
    showing /= typical_size(filters @ sample.steps)
    k = np.argmax(ocular * (1 + showing))
    known = Source(patterns[:, k], filters[k], ocular[k], gates[k])
    known = known if ocular[k] >= POSSIBLE else None
    hints = Hints(sample.times, blinks, saccades, known, sample.templates)
    rows, goods = (
        [np.vstack([s.data, s.refs]) for s in segments],
        [s.good for s in segments],
    )
    Search(rows, goods, SFREQ, sample.n_channels, 4, judge, hints)
    return found


def draw(seed, data, left_out=()):
    """Return the examples of one scene."""
    rng = np.random.default_rng([seed, 1])
    parts, segments, sample = sample_of(rng, scenes.draw(rng, data, left_out))
    courses = np.hstack([resample(part.courses, SFREQ)[0] for part in parts])
    proposed = propose(sample)
    if not len(proposed[1]):
        return []
    if sample.n_channels > 1 and rng.random() < SEARCHED:
        return searched(rng, parts, segments, sample, courses, proposed)
    return [label(parts, sample, courses, *proposed)]

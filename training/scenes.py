"""Recordings whose ocular activity is known, drawn at random for training/fit.py."""

from dataclasses import dataclass, field, replace
from functools import cache

import brain
import eyes
import numpy as np
import recordings
from brain import log_uniform, noise
from eyes import stretch
from scipy import fft, ndimage, signal
from sites import BANANA, MONTAGES, SFREQ, SITES, TEN_TWENTY, points, position

N_HEADS = 120  # simulated backgrounds, which are slow to draw
SECONDS = {
    1: 3,
    2: 4,
    4: 7,
    7: 8,
    10: 20,
    15: 14,
    20: 16,
    30: 13,
    50: 10,
    100: 6,
    200: 2,
}
EDGE = int(2 * SFREQ)  # samples at each end that are dropped after filtering
SIGNALS = "brain", "courses", "healthy"
TURNED = dict(
    zip("Fp1 Fp2 F3 F4 F7 F8 Fz".split(), "O1 O2 P3 P4 P7 P8 Pz".split(), strict=True)
)
TURNED |= {back: front for front, back in TURNED.items()}


@dataclass(frozen=True)
class Scene:
    """Rows that are ``brain + patterns @ courses``: channels, and then EOG leads."""

    names: list[str]  # of the channels
    brain: np.ndarray
    patterns: np.ndarray
    courses: np.ndarray  # the lids' first
    blinks: np.ndarray
    saccades: np.ndarray
    healthy: np.ndarray  # at each sample, how far the background is a waking one
    # Of real eyes only the blinks are known. These may be blinks, and courses[1] gaze.
    recorded: bool = False
    doubtful: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    @property
    def x(self):
        return self.brain + self.patterns[:, :1] @ self.courses[:1] + self.gaze

    @property
    def gaze(self):
        return self.patterns[:, 1:] @ self.courses[1:]

    def mixed(self, matrix, names):
        """Return the scene with other mixes of its rows."""
        rows = {"brain": matrix @ self.brain, "patterns": matrix @ self.patterns}
        return replace(self, names=names, **rows)

    def cut(self, start, stop):
        events = {
            name: (times := getattr(self, name))[(times >= start) & (times < stop)]
            - start
            for name in ("blinks", "saccades", "doubtful")
        }
        signals = {name: getattr(self, name)[..., start:stop] for name in SIGNALS}
        return replace(self, **signals, **events)


def one(rng, items):
    return items[rng.integers(len(items))]


def of_any_lab(rng, items, favoured=None):
    """Draw a laboratory first, so that none prevails by its number of files."""
    labs = sorted({item.lab for item in items})
    lab = favoured if favoured in labs and rng.random() < 0.55 else one(rng, labs)
    return one(rng, [item for item in items if item.lab == lab])


@cache
def head(number):
    rng = np.random.default_rng([number, 0])
    at = points(rng)
    return at, brain.background(rng, at, int(100 * SFREQ)).astype(np.float32)


def sized(rng, x, low, high):
    return x * (log_uniform(rng, low, high) / (np.median(x.std(axis=-1)) + 1e-6))


def recorded_background(rng, person, n):
    """Return the sites and samples of a still recording, perhaps turned around."""
    rows = [k for k, name in enumerate(person.names) if name in SITES]
    names, x = [person.names[k] for k in rows], stretch(rng, person.x[rows], n)
    if set(names) >= set(TEN_TWENTY) and rng.random() < 0.2:
        names = [TURNED.get(name, name) for name in names]
    if rng.random() < 0.3:  # more of it at the front, and so more like the eyes
        ahead = np.array([position(name)[1] for name in names])
        x = x * np.exp(rng.uniform(2, 8) * ahead)[:, None]
    return names, x * rng.choice([-1, 1])


def envelopes(rng, n):
    """Return when the brain's large waves are there, and when the eyes are awake."""
    if n < 12 * SFREQ or rng.random() < 0.6:
        return np.ones(n), np.ones(n)
    changes = rng.uniform(0.15, 0.85, rng.integers(1, 3)) * n
    state = (np.sum(np.arange(n) > changes[:, None], axis=0) + rng.integers(2)) % 2
    state = ndimage.uniform_filter1d(1.0 * state, int(rng.uniform(0.3, 2) * SFREQ))
    return one(
        rng, [(state, 1 - state)] * 3 + [(state, np.ones(n)), (np.ones(n), state)]
    )


def background(rng, n, still, ill):
    """Return sites, their places, the brain's activity, and whether it is healthy.

    ``ill`` says at what times it has large waves, if it has any.
    """
    (at, plain), kind = head(rng.integers(N_HEADS)), rng.random()
    placed = [p for p in still if sum(name in SITES for name in p.names) >= 4]
    patients = [p for p in still if p.lab not in recordings.HEALTHY]
    names, x = (
        one(rng, [SITES, [*TEN_TWENTY, "Fpz", "AF7", "AF8", "TP9", "TP10"]]),
        None,
    )
    if kind < 0.27:
        person = of_any_lab(
            rng, [p for p in placed if p.lab not in recordings.HEALTHY], "mgh"
        )
        names, x = recorded_background(rng, person, n)
    elif kind < 0.52:
        healthy = [p for p in placed if p.lab in recordings.HEALTHY]
        names, x = recorded_background(rng, of_any_lab(rng, healthy, "eegmat"), n)
    rows = [*map(SITES.index, names)]
    at, plain = at[rows], stretch(rng, plain[rows], n)
    if kind < 0.27:
        floor = log_uniform(rng, 0.03, 0.4) + (1 - ill) * rng.uniform(0.5, 1)
        return names, at, sized(rng, x, 12, 70) * ill + floor * plain, False
    # Some sources have had components removed, and the rank with them.
    x = plain if x is None else sized(rng, x, 7, 22) + rng.uniform(0.15, 0.6) * plain
    kind = rng.random()
    if kind < 0.5:
        return names, at, x, True
    if kind < 0.7:
        waves = brain.look_alike(rng, at, n)
        x = x * (1 - ill * rng.choice([0, 0, 0.5, 0.85]))
    elif kind < 0.78:
        waves = brain.sleep(rng, at, n)
    elif kind < 0.82:
        waves = brain.in_bursts(rng, at, x) - x
    else:  # a patient's or sleeper's own waveform
        wave = stretch(rng, one(rng, of_any_lab(rng, patients).x), n)
        waves = sized(rng, brain.spread_out(rng, at, wave * rng.choice([-1, 1])), 8, 80)
        x = x * (1 - ill * rng.uniform(0.3, 0.95))
    return names, at, x + ill * waves, False


def eog_leads(rng, at, x):
    """Return the brain's activity in none, one or two leads, and the eyes' patterns."""
    count = rng.choice(3, p=[0.68, 0.08, 0.24])
    front, left, right = (np.argmax(at @ eyes.direction(a, 0)) for a in (0, -55, 55))
    leak = rng.uniform(0.15, 0.8) * np.array([x[front], x[left] - x[right]])
    leak += log_uniform(rng, 1, 12) * noise(
        rng, 2, x.shape[1], 0.1, 60, rng.uniform(0, 0.8)
    )
    gain = np.array([[1.5, 1.6, 0], [0, 0, 1]]) + rng.normal(0, 0.08, (2, 3))
    if rng.random() < 0.4:  # monopolar: above, below or beside an eye
        mixing = rng.uniform(-0.45, 0.45, (2, 2)) + np.array([[0, 0.3], [0, -0.3]])
        gain, leak = mixing @ gain, mixing @ leak + rng.uniform(0.2, 0.9) * x[front]
    chosen = rng.permutation(2)[:count]
    return leak[chosen], gain[chosen]


def simulated(rng, n, data, still, people):
    """Return a real or simulated background, with or without added eyes."""
    ill, awake = envelopes(rng, n)
    names, at, x, healthy = background(rng, n, still, ill)
    if healthy and rng.random() < 0.12:  # nearly no background, or a white one
        x = log_uniform(rng, 0.01, 0.4) * x + log_uniform(rng, 0.1, 8) * rng.normal(
            size=x.shape
        )
    average = healthy and n < 9 * SFREQ and rng.random() < 0.35
    if average:  # with its response
        t = np.arange(n) / SFREQ
        x = 0.1 * x
        for _ in range(rng.integers(1, 4)):
            lobe = rng.normal(0, 12), rng.uniform(2, t[-1] - 2), rng.uniform(0.03, 0.2)
            x = x + np.outer(
                brain.cortical(rng, at, *rng.uniform([-180, 25], [180, 90]))
                + rng.uniform(0, 0.3),
                brain.lobes(t, lobe),
            )
    leak, gains = eog_leads(rng, at, x)
    for _ in range(rng.poisson(0.5)):
        x = x + brain.artifact(rng, at, n)
    changing = not awake.all() or not ill.all()
    moving = rng.random() < (0.75 if healthy else 0.8 if changing else 0.45)
    moving &= not average or rng.random() < 0.3
    courses, blinks, saccades = (
        eyes.draw(rng, n, data, people) if moving else eyes.still(n)
    )
    patterns = eyes.patterns(rng, at)
    donors = [p for p in people if set(names) <= set(p.names)]
    if donors and rng.random() < 0.4:
        donor = of_any_lab(rng, donors)
        patterns[:, 0] = donor.pattern[[*map(donor.names.index, names)]]
        patterns[:, 0] /= patterns[np.abs(patterns[:, 0]).argmax(), 0]
    if not healthy and rng.random() < 0.5:  # blinks that stand out of large waves too
        courses = courses * max(x[:2].std() / 25, 1)
    blinks, saccades = (t[awake[t] > 0.5] for t in (blinks, saccades))
    rows = np.vstack([x, leak]), np.vstack([patterns, gains])
    scene = Scene(
        names, *rows, courses * awake, blinks, saccades, np.maximum(1 - ill, healthy)
    )
    if rng.random() < 0.3:  # an amplifier's high-pass gives blinks a rebound
        taps = signal.butter(
            rng.integers(1, 4), log_uniform(rng, 0.15, 1.4), "high", fs=SFREQ
        )
        x, courses = (
            signal.lfilter(*taps, z - z[:, :1]) for z in (scene.brain, scene.courses)
        )
        scene = replace(scene, brain=x, courses=courses)
    return scene


def as_recorded(rng, n, people):
    """Return a stretch of a waking person's recording."""
    person = of_any_lab(
        rng, [p for p in people if p.lids.size > n] or people, "children"
    )
    courses = np.array([person.lids, person.rest])
    patterns = np.c_[person.pattern, person.pattern]
    rows = person.x - patterns @ courses, patterns, courses
    scene = Scene(
        person.names,
        *rows,
        person.blinks,
        np.zeros(0, int),
        np.ones(person.lids.size),
        True,
        person.doubtful,
    )
    start = rng.integers(max(person.lids.size - n, 0) + 1)
    return scene.cut(start, start + n)


def as_still(rng, n, still):
    """Return a stretch of a patient's or sleeper's recording, with nothing added."""
    placed = [p for p in still if sum(name in SITES for name in p.names) >= 4]
    person = of_any_lab(
        rng, [p for p in placed if p.lab not in recordings.HEALTHY], "mgh"
    )
    names, x = recorded_background(rng, person, n)
    return Scene(names, x, np.zeros((len(x), 3)), *eyes.still(n), np.zeros(n))


def unplaced(rng, n, still):
    """Return a still recording of unknown sites, which may be intracranial."""
    person = of_any_lab(rng, [p for p in still if not set(p.names) & set(SITES)])
    x = stretch(rng, person.x, n)
    names = [one(rng, ["", "Fp1", "F3"])] if len(x) == 1 else [""] * len(x)
    return Scene(names, x, np.zeros((len(x), 3)), *eyes.still(n), np.zeros(n))


def in_a_montage(rng, scene):
    """Choose a reference and a montage, and perhaps forget the names."""
    n, kind = len(scene.names), rng.random()
    unit = np.eye(len(scene.brain))
    rows, leads = dict(zip(scene.names, unit, strict=False)), unit[n:]
    if len(rows) < n:
        return scene
    if len(leads) and rng.random() < (0.25 if scene.healthy.all() else 0.02):
        return scene.mixed(leads, [])
    references = [["TP9", "TP10"], ["TP9", "TP10"], ["TP10"], ["Cz"], ["FCz"], ["Pz"]]
    reference = one(rng, references)
    if rows.keys() >= {*reference, "O1"} and rng.random() < (
        0.7 if "TP9" in rows else 0.3
    ):
        zero = np.mean([rows[name] for name in reference], axis=0)
        rows = {name: row - zero for name, row in rows.items()}
    montages = [m.split() for m in MONTAGES if set(m.split()) <= rows.keys()]
    whole = set(TEN_TWENTY) <= rows.keys()
    if kind < 0.12 and whole:
        few = (
            [("Fp1", "Cz"), ("Pz", "O1")],
            [("Fp1", "Cz")],
            [("Fp1", "T7"), ("Fp2", "T8")],
        )
        pairs = BANANA if rng.random() < 0.7 else one(rng, few)
        rows = {f"{a}-{b}": rows[a] - rows[b] for a, b in pairs}
    elif kind < 0.58 and montages:
        montage = one(rng, montages)
        zero = (
            rows.get("Fpz", rows.get("Fp1", 0)) if montage[0] == "TP9" else 0
        )  # a headband
        rows = {name: rows[name] - zero for name in montage}
    elif kind < 0.66 and n > 4:
        rows = {
            name: rows[name]
            for name in rng.permutation(list(rows))[: rng.integers(3, 17)]
        }
    elif kind < 0.92 and whole:
        rows = {name: rows[name] for name in TEN_TWENTY}
    rows = {name: row for name, row in rows.items() if row.any()}
    names, matrix = list(rows), np.array([*rows.values()])
    if len(names) >= 8 and "-" not in names[0] and rng.random() < 0.3:
        matrix = matrix - matrix.mean(axis=0)
    names = [""] * len(names) if rng.random() < 0.22 else names
    return scene.mixed(np.vstack([matrix, leads]), names)


def filtered(rng, scene):
    """Filter as users do, or take out only the drift, and drop the ends."""
    n = scene.brain.shape[1]
    freqs = fft.rfftfreq(n, 1 / SFREQ)
    low = one(
        rng, [0.05, 0.12, 0.12, 0.25, 0.25, 0.25, 0.5, 0.5, log_uniform(rng, 0.5, 2)]
    )
    high = one(rng, [15, 22, 34, 45, 45, 60, 60])
    gain = freqs**4 / (freqs**4 + low**4) / (1 + (freqs / high) ** 12)
    x = scene.brain
    if low < 0.2 and rng.random() < 0.4:
        x = x + log_uniform(rng, 5, 60) * noise(rng, len(x), n, 0, 0.4, 1)
    x, courses = (fft.irfft(fft.rfft(z) * gain, n) for z in (x, scene.courses))
    return replace(scene, brain=x, courses=courses).cut(EDGE, n - EDGE)


def draw(rng, data, left_out=()):
    """Return a scene from the laboratories that are not ``left_out``."""
    still, people = (
        [person for person in group(data) if person.lab not in left_out]
        for group in (recordings.still, recordings.waking)
    )
    weights, kind = np.array([*SECONDS.values()]), rng.random()
    n = int(SFREQ * rng.choice([*SECONDS], p=weights / weights.sum())) + 2 * EDGE
    if kind < 0.2:
        scene = as_recorded(rng, n, people)
    elif kind < 0.25:
        scene = unplaced(rng, n, still)
    elif kind < 0.33:
        scene = as_still(rng, n, still)
    else:
        scene = simulated(rng, n, data, still, people)
    return filtered(rng, in_a_montage(rng, scene))

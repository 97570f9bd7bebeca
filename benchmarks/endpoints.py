"""What cleaning does to the quantities that an ERP study reports.

    python benchmarks/endpoints.py [SETTING ...] [--people N] [--seed N]

Each experiment is two minutes of the simulator's EEG at 19 electrodes, with a known
gaze. A cell is the mean over people, with EOG leads and without. The table is printed
as reStructuredText.
"""

import argparse
import warnings
from collections import defaultdict
from functools import partial

import mne
import numpy as np
from accuracy import FIRST_SEED, PEERS

from mne_eogclean import clean_eog, metrics
from mne_eogclean.kernels.eye_model import direction
from mne_eogclean.simulation import simulate_raw, sources
from mne_eogclean.simulation.head import make_head

SETTINGS = {
    "nothing": PEERS["nothing"],
    "default": clean_eog,
    "gaze=all": partial(clean_eog, gaze="all"),
    "spike=True": partial(clean_eog, spike=True),
    "mne-regression": PEERS["mne-regression"],
    "mne-ica": partial(PEERS["mne-ica"], decim=3),  # for speed
}
SFREQ, SECONDS = 250.0, 120.0
TIMES = np.arange(round(SFREQ * SECONDS)) / SFREQ
ERP_BAND, GAMMA_BAND = (0.1, 30.0), (30.0, 90.0)  # Hz
VOLTS_PER_DEGREE = 16e-6  # in the EOG leads
DRIFTS = {"light": 2e-6, "heavy": 20e-6}  # V in a second, of a channel's random walk
SPIKE_SIZE, SPIKE_WIDTH = 15e-6, 0.005  # V at its largest electrode; s
TRACKER_LAG, TRACKER_NOISE = 0.03, 0.05  # s; degrees
# The dipole's azimuth and elevation, and the electrode at which it is read. Then the
# peak in µV, and its latency and standard deviation in seconds.
COMPONENTS = {
    "N2pc": ((-130, 10), "P7", -2, 0.25, 0.03),
    "ERN": ((0, 65), "Fz", -8, 0.45, 0.025),
    "P3a": ((0, 45), "Fz", 8, 0.75, 0.06),
    "Frontopolar wave": ((0, 5), "Fp1", 5, 1.25, 0.1),
    "CNV": ((0, 75), "Cz", -8, 2.2, 0.2),
}


class Person:
    """One brain and one pair of eyes. Signals are volts in the EEG, VEOG and HEOG."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        _, truth = simulate_raw(duration=SECONDS, sfreq=SFREQ, random_state=seed)
        self.info, self.brain = truth.info, truth.get_data()
        scalp = truth.info["chs"][:-2]
        self.head = make_head(tuple(tuple(channel["loc"][:3]) for channel in scalp))
        self.lid, up, right = self.head.ocular(self.rng).T
        self.per_degree = VOLTS_PER_DEGREE * np.c_[right, up]

    def blinks(self, per_minute=15):
        course = sources.blinks(TIMES, SECONDS, per_minute / 60, self.rng)[0]
        return np.outer(self.lid, course)

    def blinks_at(self, peaks):
        """Return the simulator's blinks, each moved to one of these times."""
        course = np.zeros(TIMES.size)
        for peak in peaks:
            one = sources.blinks(TIMES, 2.0, 0.5, self.rng)[0]
            course += np.roll(one, round(peak * SFREQ) - one.argmax())
        return np.outer(self.lid, course)

    def spikes(self, onsets, sides):
        """Return pulses from dipoles in the orbits, turned toward each saccade."""
        signals = np.zeros(self.brain.shape)
        for side in (-1, 1):
            pattern = self.head.eyes() @ (-0.3 * side, -1.0, 0.3)
            lags = (TIMES - onsets[sides == side, None]) / SPIKE_WIDTH
            pulses = np.sum((1 - lags**2) * bell(lags), axis=0)
            signals += np.outer(pattern / np.abs(pattern[:-2]).max(), pulses)
        return SPIKE_SIZE * signals

    def record(self, eyes, band=ERP_BAND, added=0.0):
        """Return a recording, and the same without the eyes."""
        brain = self.brain + added
        pair = [mne.io.RawArray(x, self.info.copy()) for x in (brain + eyes, brain)]
        return [raw.filter(*band, picks="all") if band else raw for raw in pair]


def bell(x):
    return np.exp(-np.minimum(x**2, 100) / 2)


def gaze_toward(targets, onsets):
    """Return the gaze in degrees right and up; longer saccades take longer."""
    gaze = np.zeros((2, TIMES.size))
    for onset, jump in zip(onsets, np.diff(targets, axis=0, prepend=0), strict=True):
        phase = np.clip((TIMES - onset) / (0.021 + 0.0022 * np.hypot(*jump)), 0, 1)
        gaze += np.outer(jump, np.sin(np.pi / 2 * phase) ** 2)
    return gaze


def between(raw, first, second):
    return np.subtract(*raw.get_data([first, second], units="uV"))


def locked(x, onsets, window):
    """Return the mean of a signal in a window after each onset."""
    lags = np.arange(round(window[0] * SFREQ), round(window[1] * SFREQ) + 1)
    return x[np.rint(onsets * SFREQ).astype(int)[:, None] + lags].mean(axis=1)


def error_in(cleaned, truth, pair, onsets, before, after, signs=1):
    """Return the size of the false response between two electrodes, in µV."""
    error = between(cleaned, *pair) - between(truth, *pair)
    changes = locked(error, onsets, after) - locked(error, onsets, before)
    return abs(np.mean(signs * changes))


def held_gaze(person, drift):
    """Hold the gaze 5° to one side or the other, in unfiltered data."""
    onsets = np.arange(4, SECONDS - 6, 7.0)
    onsets += person.rng.uniform(0, 3, onsets.size)
    sides = np.resize([1, -1], onsets.size)
    eyes = person.per_degree @ gaze_toward(np.outer(sides, (5, 0)), onsets)
    steps = person.rng.normal(0, DRIFTS[drift] / np.sqrt(SFREQ), eyes.shape)
    raw, truth = person.record(eyes + person.blinks(), None, steps.cumsum(axis=1))

    def score(cleaned):
        windows = (-1.5, -0.2), (0.5, 2.0)
        left = error_in(cleaned, truth, ("F8", "F7"), onsets, *windows, sides)
        return {f"Held gaze left, {drift} drift, F8-F7 (µV)": left}

    return raw, score


def small_saccades(person):
    """After every second cue, the eyes go 0.5 to 2° toward it for 0.7 s."""
    cues = np.arange(2, SECONDS - 3, 2.0)
    moved = np.sort(person.rng.choice(cues, cues.size // 2, replace=False)) + 0.25
    sides = person.rng.permutation(np.resize([1, -1], moved.size))
    targets = np.zeros((2 * moved.size, 2))
    targets[::2, 0] = sides * person.rng.uniform(0.5, 2, moved.size)
    gaze = gaze_toward(targets, np.sort(np.r_[moved, moved + 0.7]))
    blinks = person.blinks_at(person.rng.choice(cues, 20, replace=False) + 1.4)
    raw, truth = person.record(person.per_degree @ gaze + blinks)

    def score(cleaned):
        windows = (-0.25, -0.05), (0.1, 0.6)
        return {
            f"Small saccades left, {right}-{left} (µV)": error_in(
                cleaned, truth, (right, left), moved, *windows, sides
            )
            for right, left in (("F8", "F7"), ("P8", "P7"))
        }

    return raw, score


def scanning(person):
    """Return the onsets, sides and gaze of three saccades a second."""
    onsets = 1 + np.cumsum(person.rng.uniform(0.2, 0.47, 3 * int(SECONDS)))
    onsets = onsets[onsets < SECONDS - 1]
    targets = person.rng.normal(0, (4, 2.5), (onsets.size, 2))
    sides = np.sign(np.diff(targets[:, 0], prepend=0))
    return onsets, sides, gaze_toward(targets, onsets)


def free_viewing(person):
    """Each saccade starts with a spike potential, in data that reach to 100 Hz."""
    onsets, sides, gaze = scanning(person)
    eyes = person.per_degree @ gaze + person.spikes(onsets, sides) + person.blinks()
    raw, truth = person.record(eyes, (ERP_BAND[0], 100.0))

    def gamma(inst):
        x = mne.filter.filter_data(between(inst, "Pz", "Fp1"), SFREQ, *GAMMA_BAND)
        return 10 * np.log10(locked(x**2, onsets, (-0.02, 0.04)).mean())

    def score(cleaned):
        error = partial(error_in, cleaned, truth, onsets=onsets, before=(-0.06, -0.03))
        return {
            "Step left in free viewing, F8-F7 (µV)": error(
                ("F8", "F7"), after=(0.07, 0.15), signs=sides
            ),
            "Spike left, Pz-Fp1 (µV)": error(("Pz", "Fp1"), after=(0, 0)),
            "False gamma at saccades, Pz-Fp1 (dB)": gamma(cleaned) - gamma(truth),
        }

    return raw, score


def components(person):
    """Join a run with responses to its copy without. Blinks follow most trials."""
    trials = np.arange(2, SECONDS - 4, 3.0)
    responses = np.zeros(person.brain.shape)
    for angles, name, size, latency, width in COMPONENTS.values():
        site = direction(*angles)
        pattern = person.head.cortical(site, site)
        pattern *= 1e-6 * size / pattern[person.info.ch_names.index(name)]
        waves = bell((TIMES - trials[:, None] - latency) / width)
        responses += np.outer(pattern, waves.sum(axis=0))
    blinked = person.rng.choice(trials, round(0.6 * trials.size), replace=False)
    eyes = person.blinks_at(person.rng.normal(blinked + 1.1, 0.1))
    runs = [person.record(eyes, added=x) for x in (responses, 0.0)]
    raw, truth = (mne.concatenate_raws(list(pair)) for pair in zip(*runs, strict=True))

    def size_in(inst, name, latency, width):
        x = np.subtract(*inst.get_data(name).reshape(2, -1))
        peak = locked(x, trials + latency, (-width, width))
        return np.mean(peak - locked(x, trials, (-0.15, 0.05)))

    def score(cleaned):
        return {
            f"{label} kept, {name} (%)": 100
            * size_in(cleaned, name, *timing)
            / size_in(truth, name, *timing)
            for label, (_, name, _, *timing) in COMPONENTS.items()
        }

    return raw, score


def at_rest(person):
    """Blinks, and a saccade every three seconds."""
    onsets = np.sort(person.rng.uniform(1, SECONDS - 1, int(SECONDS / 3)))
    gaze = gaze_toward(person.rng.normal(0, (3, 2), (onsets.size, 2)), onsets)
    raw, truth = person.record(person.per_degree @ gaze + person.blinks())

    def power(inst):
        return mne.filter.filter_data(inst.get_data("F7"), SFREQ, 1.0, 8.0).var()

    def score(cleaned):
        return {
            "1-8 Hz at rest, F7 (% of true)": 100 * power(cleaned) / power(truth),
            "SNR at rest (dB)": metrics.snr(cleaned, truth),
        }

    return raw, score


def viewing_snr(person, tracker):
    """Free viewing, perhaps with a tracker that is late and loses the eye in blinks."""
    gaze, blinks = scanning(person)[2], person.blinks()
    raw, truth = person.record(person.per_degree @ gaze + blinks)
    label = "SNR in free viewing (dB)"
    if tracker:
        seen = person.rng.normal(gaze, TRACKER_NOISE)
        seen[:, blinks[-2] > blinks[-2].max() / 4] = np.nan
        seen = np.roll(np.radians(seen), round(TRACKER_LAG * SFREQ), axis=1)
        info = mne.create_info(["xpos_left", "ypos_left"], SFREQ, "eyegaze")
        raw.add_channels([mne.io.RawArray(seen, info)], force_update_info=True)
        label = "The same with a tracker (dB)"
    return raw, lambda cleaned: {label: metrics.snr(cleaned, truth)}


EXPERIMENTS = [
    *(partial(held_gaze, drift=drift) for drift in DRIFTS),
    small_saccades,
    free_viewing,
    components,
    at_rest,
    partial(viewing_snr, tracker=False),
    partial(viewing_snr, tracker=True),
]


def measure(settings, seeds):
    """Return each person's value, by endpoint and then by setting and use of EOG."""
    values = defaultdict(lambda: defaultdict(list))
    for experiment in EXPERIMENTS:
        for seed in seeds:
            raw, score = experiment(Person(seed))
            inputs = {True: raw, False: raw.copy().drop_channels(["VEOG", "HEOG"])}
            for setting in settings:
                for eog in (True,) if setting == "mne-regression" else (True, False):
                    cleaned = SETTINGS[setting](inputs[eog])
                    for endpoint, value in score(cleaned).items():
                        values[endpoint][setting, eog].append(value)
    return values


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("settings", nargs="*", help=f"by default, {list(SETTINGS)}")
    parser.add_argument("--people", type=int, default=3)
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="the first one's")
    args = parser.parse_args()
    if unknown := sorted(set(args.settings) - set(SETTINGS)):
        parser.error(f"cannot run {unknown}; choose from {list(SETTINGS)}")
    if args.people < 1 or args.seed < 0:
        parser.error("--people must be at least 1, and --seed at least 0")
    settings = args.settings or list(SETTINGS)
    mne.set_log_level("error")
    warnings.simplefilter("ignore")

    values = measure(settings, range(args.seed, args.seed + args.people))
    header = ", ".join(f'"{name}"' for name in ["", *settings])
    print(f".. csv-table:: With / without EOG\n   :header: {header}\n")
    for endpoint, row in values.items():
        style = "z.0f" if "%" in endpoint else "z.1f"
        cells = [
            " / ".join(
                format(np.mean(people), style) if people else "–"
                for people in (row[setting, True], row[setting, False])
            )
            for setting in settings
        ]
        print(f'   "{endpoint}", {", ".join(cells)}')


if __name__ == "__main__":
    main()

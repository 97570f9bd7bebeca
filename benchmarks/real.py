"""Any methods and MNE's own on real recordings, and on mixtures with real EEG.

    python benchmarks/real.py [METHOD ...] [--data DIR] [--montages | --steady]

docs/methods/ocular.rst lists the files of DIR, and docs/performance.rst defines the
scores. Nothing of the package is used for scoring. The children, the patients who
blink and the unseen still recordings are those that training/fit.py leaves out.
"""

import argparse
import os
import re
import warnings
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from accuracy import CEILING, PEERS, print_table
from pymatreader import read_mat
from scipy import ndimage, signal

from mne_eogclean import clean_eog

SITES = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Cz Pz".split()
CHAINS = "Fp1 F7 T7 P7 O1, Fp1 F3 C3 P3 O1, Fp2 F4 C4 P4 O2, Fp2 F8 T8 P8 O2, Fz Cz Pz"
OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
SFREQ = 128
LIMIT = 0.3  # of the blink left, and of the EEG changed, in a good result
HARM = 0.05  # of the power, taken from a recording with still eyes


def as_raw(microvolts, names=SITES, leads=(), sfreq=SFREQ):
    types = ["eeg"] * len(names) + ["eog"] * len(leads)
    info = mne.create_info([*names, *leads], sfreq, types)
    raw = mne.io.RawArray(1e-6 * microvolts, info)
    return raw.set_montage("colin27_1005", on_missing="ignore")


def site(name):
    name = re.sub(r"^EEG ([LR]\d\()?|-Ref$|\)$|\.+$", "", name).capitalize()
    return OLD_NAMES.get(name, name)


def electrodes(path, tmin=0, tmax=None):
    """Return a file's 10-20 electrodes in microvolts, and their names."""
    raw = mne.io.read_raw(path).crop(tmin, tmax).load_data()
    found = {site(name): name for name in raw.ch_names}
    names = [name for name in SITES if name in found]
    raw.pick([found[name] for name in names]).resample(SFREQ)
    return 1e6 * raw.get_data(), names


def band(x, low, high):
    return mne.filter.filter_data(x, SFREQ, low, high, method="iir")


def mark_blinks(x):
    """Return the peaks that are large at both Fp1 and Fp2, and small further back."""
    x = band(x, 1, 10)
    front, back = x[:2].min(axis=0), np.abs(x[4:10]).mean(axis=0)
    least = 5 * np.median(np.abs(front)) / 0.675
    peaks = signal.find_peaks(front, least, distance=SFREQ // 2)[0]
    inside = (peaks > SFREQ) & (peaks < front.size - SFREQ)
    return peaks[inside & (back[peaks] < front[peaks] / 3)]


def children(data):
    """Return each child who was left out and has enough plain blinks, with those."""
    for path in sorted(data.glob("children/*.mat"))[2::3]:
        x = 0.25 * read_mat(path)[path.stem].T  # a guess; the unit is not stated
        x = band(x - x.mean(axis=1, keepdims=True), 0.5, 40)
        if (peaks := mark_blinks(x)).size >= 8:
            yield x, peaks


def bipolar(x):
    pairs = [pair for chain in CHAINS.split(",") for pair in pairwise(chain.split())]
    rows = [x[SITES.index(a)] - x[SITES.index(b)] for a, b in pairs]
    return as_raw(np.array(rows), [f"{a}-{b}" for a, b in pairs])


MONTAGES = {
    "19 channels": as_raw,
    "average": lambda x: as_raw(x).set_eeg_reference(),
    "bipolar": bipolar,
    "unnamed": lambda x: as_raw(x, [f"ch{k}" for k in range(len(x))]),
    "no Fp1, Fp2": lambda x: as_raw(x[2:], SITES[2:]),
    "8 channels": lambda x: as_raw(x).pick("Fp1 Fp2 C3 C4 P7 P8 O1 O2".split()),
    "Fp1, Fp2": lambda x: as_raw(x[:2], SITES[:2]),
}


def left_and_changed(clean, raw, peaks):
    before, after = raw.get_data(), clean(raw).get_data()
    trials = peaks[:, None] + np.arange(-SFREQ // 5, SFREQ // 5)

    def shared(x):  # between two halves of the blinks, which leaves the EEG out
        cuts = band(x, 1, 30)[:, trials]
        return np.sum(cuts[:, ::2].mean(axis=1) * cuts[:, 1::2].mean(axis=1), axis=1)

    top = np.argsort(shared(before))[-3:]
    left = max(shared(after[top]).sum() / shared(before[top]).sum(), 0) ** 0.5
    away = ~ndimage.maximum_filter1d(np.isin(np.arange(raw.n_times), peaks), SFREQ)
    change, fast = (band(x, 8, 30)[:, away] for x in (after - before, before))
    return left, np.linalg.norm(change) / np.linalg.norm(fast)


def on_children(cases, clean):
    scores = np.array([left_and_changed(clean, *case) for case in cases])
    left, changed = 100 * np.median(scores, axis=0)
    good = np.sum(np.all(scores <= LIMIT, axis=1))
    return f"{left:.0f} / {changed:.0f} / {good}"


def moved(people, cut, clean):
    """Return by how much results differ without the first samples: median / largest."""
    shares = []
    for x, _ in people:
        whole, rest = (clean(as_raw(y)).get_data() for y in (x, x[:, cut:]))
        whole, rest = whole[:, cut + 3 * SFREQ :], rest[:, 3 * SFREQ :]
        shares.append(100 * np.linalg.norm(whole - rest) / np.linalg.norm(whole))
    return f"{np.median(shares):.1f} / {max(shares):.1f}"


def still(data):
    """Return the recordings with still eyes that training left out, and the others."""
    index = pd.read_csv(data / "wider/index.csv").query("state == 'still'")
    paths = {
        use: [data / "wider" / f for f in rows.file]
        for use, rows in index.groupby("use")
    }
    for kind in ("icu_*", "closed", "sleep"):
        paths["any"] += sorted(data.glob(f"others/{kind}_raw.fif"))
    unseen, seen = ([mne.io.read_raw(p) for p in paths[use]] for use in ("test", "any"))
    record = read_mat(data / "delta_bursts.mat")
    seen += [
        as_raw(*electrodes(data / "neonate.edf")),
        as_raw(record["data"], [*map(site, record["channels"])]),
        as_raw(*electrodes(data / "anaesthesia.edf", 1500, 1800)),
        as_raw(np.loadtxt(data / "deep_sleep.txt")[None], ["EEG"], sfreq=100),
    ]
    for raw in unseen + seen:
        raw.load_data().pick("eeg").resample(SFREQ).filter(0.5, 40)
        raw.set_montage("colin27_1005", on_missing="ignore")
    return unseen, seen


def harm(raws, clean):
    """Return how many are harmed, and the mean share taken. A refusal takes nothing."""
    shares = np.zeros(len(raws))
    for k, raw in enumerate(raws):
        with suppress(ValueError, RuntimeError):
            x, y = (band(inst.get_data(), 1, 30) for inst in (raw, clean(raw)))
            shares[k] = np.sum((x - y) ** 2) / np.sum(x**2)
    return f"{np.sum(shares > HARM)} / {100 * shares.mean():.1f}"


def patients(data, raws):
    """Add a person's blinks, six times the size of the EEG, to full montages."""
    donor = band(electrodes(data / "eegmmidb/S001R03.edf")[0], 0.5, 15)
    peaks, lags = mark_blinks(donor), np.arange(-SFREQ // 2, SFREQ)
    pattern = donor[:, peaks].mean(axis=1) / donor[:2, peaks].mean()
    waves = donor[:2, peaks[:, None] + lags].mean(axis=0) / donor[:2, peaks].mean()
    waves *= signal.windows.tukey(lags.size)
    rng = np.random.default_rng(0)
    for raw in raws:
        if set(SITES) <= set(raw.ch_names):
            brain, lids = 1e6 * raw.get_data(SITES), np.zeros(raw.n_times)
            starts = np.cumsum(rng.integers(2 * SFREQ, 5 * SFREQ, 100)) - SFREQ
            for start in starts[starts + lags.size < lids.size]:
                lids[start : start + lags.size] += rng.choice(waves)
            yield as_raw(brain + 6 * brain[:2].std() * np.outer(pattern, lids)), brain


def mixtures(data, seconds=100):
    """Add recorded VEOG and HEOG to the eyes-closed EEG of each person.

    The patterns are another person's blink and a plausible sideways gaze. The leads
    pick up brain activity, as real ones do.
    """
    donor = band(electrodes(data / "eegmmidb/S001R03.edf")[0], 0.5, 15)
    blink = donor[:, mark_blinks(donor)].mean(axis=1)
    left = [0.12, 0.11, 0.06, 0.03, 0.015, 0.33, 0.14, 0.055]
    patterns = np.c_[
        0.6 * blink / blink[0], np.r_[np.outer(left, [1, -1]).flat, 0, 0, 0]
    ]
    waves = [x for k, x in read_mat(data / "klados/eog.mat").items() if k[0] != "_"]
    waves = [signal.resample_poly(x - x[:, :1], SFREQ, 200, axis=1) for x in waves]
    waves = np.hstack([x * signal.windows.tukey(x.shape[1], 0.05) for x in waves])
    rng, n = np.random.default_rng(0), seconds * SFREQ
    for k, path in enumerate(sorted(data.glob("eegmat/*.edf"))):
        brain = electrodes(path, 5, 6 + seconds)[0][:, :n]
        # Its authors removed components; noise puts the rank back.
        brain = band(brain + 4 * rng.standard_normal(brain.shape), 0.5, 40)
        eyes = band(waves[:, k * n : (k + 1) * n], 0.5, 12)
        leak = 0.5 * np.array([brain[:2].mean(axis=0), brain[10] - brain[11]])
        leak += band(6 * rng.standard_normal(leak.shape), 0.5, 40)
        x = np.vstack([brain + patterns @ eyes, eyes + leak])
        yield {
            "with EOG": (as_raw(x, leads=["V", "H"]), brain),
            "without EOG": (as_raw(x[:-2]), brain),
            "eyes still": (as_raw(np.vstack([brain, leak]), leads=["V", "H"]), brain),
        }


def snr(pairs, clean):
    shares = [
        np.var(1e6 * clean(raw).get_data("eeg") - x) / x.var() for raw, x in pairs
    ]
    return f"{-10 * np.mean(np.log10(np.maximum(shares, 10 ** (-CEILING / 10)))):.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", default=[*PEERS, "auto"])
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("MNE_EOGCLEAN_DATA")
    )
    parser.add_argument("--montages", action="store_true", help="of the children alone")
    parser.add_argument("--steady", action="store_true", help="of the children alone")
    args = parser.parse_args()
    if args.data is None:
        parser.error("pass --data, or set MNE_EOGCLEAN_DATA")
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    cleaners = {m: PEERS.get(m, partial(clean_eog, method=m)) for m in args.methods}
    people = list(children(args.data))
    columns = {
        name: partial(on_children, [(make(x), peaks) for x, peaks in people])
        for name, make in MONTAGES.items()
    }
    if args.steady:
        columns = {f"{k} samples cut": partial(moved, people, k) for k in (2, SFREQ)}
    elif not args.montages:
        mixed, (unseen, seen) = list(mixtures(args.data)), still(args.data)
        blinking = list(patients(args.data, unseen))
        columns = (
            {"children": columns["19 channels"]}
            | {f"harm: {len(unseen)} unseen": partial(harm, unseen)}
            | {f"harm: all {len(unseen + seen)}": partial(harm, unseen + seen)}
            | {f"{len(blinking)} patients who blink": partial(snr, blinking)}
            | {name: partial(snr, [one[name] for one in mixed]) for name in mixed[0]}
        )
    title = f"With {len(people)} children"
    print_table(title, cleaners, columns, lambda clean, column: column(clean))


if __name__ == "__main__":
    main()

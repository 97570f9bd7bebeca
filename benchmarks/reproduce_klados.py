"""Klados et al.: Per, ANOVA and run times of five methods on real blinks."""

import time

import numpy as np
from reproduce_common import EEGLAB, GRAZ, PACED, main, recording, show, spread
from scipy import stats

from mne_eogclean import LMS, RLS, SOBI, HInfinity, Infomax, metrics

PUBLISHED = {"LMS": 0.23, "ICA": 0.20, "FD": 0.19}
N_TRIALS = 100


def run(quick, seed):
    """Klados et al.: adaptive filters against source separation."""
    names = [GRAZ] if quick else [EEGLAB, GRAZ, PACED]
    raws = [recording(name, "skipped") for name in names]
    if any(raw is None for raw in raws):
        return
    for raw in raws:
        if quick:
            raw.pick(raw.ch_names[:22:3] + raw.ch_names[22:])
        raw.filter(0.5, 40, picks="all")
    cleaners = {
        "LMS": LMS.as_published(),
        "RLS": RLS.as_published(),
        "H-inf": HInfinity.as_published(),
        "ICA": Infomax.as_published(random_state=seed),
        "FD": SOBI.as_published(),
    }
    results, seconds = {}, {}
    for name, cleaner in cleaners.items():
        cleaner.fit_transform(raws[-1].copy().crop(0, 30))  # compiles, untimed
        start = time.process_time()
        results[name] = [cleaner.fit_transform(raw) for raw in raws]
        seconds[name] = time.process_time() - start
    results["erase all"] = [
        raw.copy().apply_function(lambda x: 0 * x, "eeg") for raw in raws
    ]

    by_recording = {
        name: [per.mean(axis=1) for per in map(metrics.klados_per, raws, cleaned)]
        for name, cleaned in results.items()
    }
    counts = [len(per) for per in by_recording["LMS"]]
    trials = np.random.default_rng(seed).permutation(sum(counts))[:N_TRIALS]
    per = {name: np.concatenate(parts)[trials] for name, parts in by_recording.items()}
    rows = {
        name: {
            "published": PUBLISHED.get(name, np.nan),
            "Per": spread(per[name]),
            "blink left": np.mean([*map(metrics.blink_residual, raws, cleaned)]),
            "changed": np.mean([*map(metrics.quiet_change, raws, cleaned)]),
            "CPU (s)": seconds.get(name, np.nan),
        }
        for name, cleaned in results.items()
    }
    show(f"Per over {len(trials)} of {sum(counts)} blinks, mean of the channels", rows)
    labels = [f"{name} ({count})" for name, count in zip(names, counts, strict=True)]
    rows = {
        name: dict(zip(labels, map(np.mean, parts), strict=True))
        for name, parts in by_recording.items()
    }
    show("Per by recording (blinks)", rows)
    print()
    for group in (PUBLISHED, cleaners):
        test = stats.f_oneway(*(per[name] for name in group))
        df = len(group) - 1, len(group) * (len(trials) - 1)
        print(
            f"{', '.join(group)}: F{df} = {test.statistic:.2f}, p = {test.pvalue:.2g}"
        )
    print("Published for the three: F(2, 297) = 3.29, p = 0.039")
    print(f"Run times: {' < '.join(sorted(seconds, key=seconds.get))}")
    print("Published: LMS (5.98 s) < FD (10.55 s) < ICA (243.39 s)")


if __name__ == "__main__":
    main(__doc__, run)

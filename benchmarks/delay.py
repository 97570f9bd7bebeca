"""What a stream's delay buys: accuracy on simulated recordings, beside offline.

    python benchmarks/delay.py [--seeds N]

Each cleaner is fitted on one minute (19 EEG and 2 EOG channels), and cleans the next.
"""

import argparse

import mne
import numpy as np

from mne_eogclean import LMS, PSVD, SWT, Deflation, FastICA, Wiener
from mne_eogclean.simulation import simulate_raw

DELAYS = (0.0, 0.1, 0.25, 0.5, 1.0)  # s
CLEANERS = {
    "auto": Wiener,
    "defl": Deflation,
    "swt": SWT,
    "psvd": PSVD,
    "lms": LMS,
    "fastica": FastICA,
}


def snr(cleaned, truth, delay=0):
    """Return brain power over error power in dB, for output that is late."""
    truth = truth[:, : truth.shape[1] - delay]
    error = cleaned[: len(truth), delay:] - truth
    return 10 * np.log10(truth.var(axis=1).sum() / error.var(axis=1).sum())


def scores(kind, seed):
    raw, truth = simulate_raw(duration=120, random_state=seed)
    cleaner = kind().fit(raw.copy().crop(0, 60, include_tmax=False))
    live, truth = raw.crop(60), truth.crop(60).get_data("eeg")
    streams = [cleaner.stream(delay=delay) for delay in DELAYS]
    online = [snr(s.process(live.get_data()), truth, s.delay) for s in streams]
    return [*online, snr(cleaner.transform(live).get_data(), truth)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    seeds = range(100, 100 + parser.parse_args().seeds)
    mne.set_log_level("error")
    print("method", *(f"{delay:g} s" for delay in DELAYS), "offline", sep=", ")
    for name, kind in CLEANERS.items():
        row = np.mean([scores(kind, seed) for seed in seeds], axis=0)
        print(name, *(f"{value:.1f}" for value in row), sep=", ", flush=True)


if __name__ == "__main__":
    main()

"""What the reproduction scripts share: options, recordings and tables."""

import argparse
import os
import time
import warnings
from collections import Counter
from pathlib import Path

import mne
import pandas as pd
from threadpoolctl import threadpool_limits

EEGLAB = "eeglab/eeglab_data.set"
GRAZ = "graz_layout_raw.fif"
PACED = "paced_blinks_raw.fif"


def main(description, *experiments):
    """Run experiments, each a function of ``quick`` and ``seed``."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a few runs, as a check")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    mne.set_log_level("warning")
    for run in experiments:
        print(f"\n=== {run.__doc__}", flush=True)
        start = time.process_time()
        # The methods' warnings repeat with each run, so they are counted.
        with warnings.catch_warnings(record=True) as caught, threadpool_limits(1):
            warnings.simplefilter("always")
            run(args.quick, args.seed)
        for message, count in Counter(str(w.message) for w in caught).most_common():
            print(f"Warned {count} times: {message}")
        note = "; quick mode, so the figures mean little" if args.quick else ""
        print(f"({time.process_time() - start:.0f} s of CPU{note})", flush=True)


def recording(name, otherwise):
    """Read a public recording, or say what happens without the folder of them."""
    folder = os.environ.get("MNE_EOGCLEAN_DATA")
    if not folder:
        print(f"MNE_EOGCLEAN_DATA is not set, so there is no {name}: {otherwise}.")
        return None
    options = {"eog": ["EOG1", "EOG2"]} if name == EEGLAB else {}
    raw = mne.io.read_raw(Path(folder) / name, preload=True, verbose="error", **options)
    if name == GRAZ:  # its EOG is stored about ten times too small
        raw.apply_function(lambda x: 10 * x, "eog")
    return raw.pick(["eeg", "eog"])


def show(title, rows, digits=2):
    """Print a table, given as a data frame or as a dict of rows."""
    table = pd.DataFrame.from_dict(rows, "index") if isinstance(rows, dict) else rows
    print(f"\n{title}\n{table.to_string(float_format=f'{{:.{digits}f}}'.format)}")


def spread(values):
    return f"{values.mean():.2f} ± {values.std(ddof=1):.2f}"

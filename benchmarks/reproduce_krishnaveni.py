"""Krishnaveni et al.: the ten rows of Table 1 on the EEGLAB sample, in numbers."""

import numpy as np
from reproduce_common import EEGLAB, main, recording, show

from mne_eogclean import SWT, metrics

# Threshold, function, frame in seconds, and upper edge of the bands in hertz.
ROWS = [
    ("universal", "hard", 1, 16),
    ("universal", "hard", 2, 16),
    ("universal", "qian", 2, 16),
    ("universal", "soft", 2, 16),
    ("mean+2std", "hard", 1, 16),
    ("mean+2std", "hard", 2, 16),
    ("mean+2std", "qian", 2, 16),
    ("mean+2std", "soft", 2, 16),
    ("1.5std", "hard", 1, 64),
    ("1.5std", "hard", 2, 64),
]
CHANNEL = "FPz"  # the only one of the paper's three that the sample has


def spike(raw, blinks):
    """Return the median over blinks of the largest value above 8 Hz, in µV."""
    fast = raw.copy().filter(8, None).get_data(CHANNEL, units="uV")[0]
    return np.median([np.abs(fast[np.abs(raw.times - t) < 0.5]).max() for t in blinks])


def run(quick, seed):
    """Krishnaveni et al.: thresholds for the stationary wavelet transform."""
    raw = recording(EEGLAB, "skipped")
    if raw is None:
        return
    raw.pick([CHANNEL, "EOG1", "EOG2"]).crop(0, 80 if quick else None)
    events = metrics.find_ocular_events(raw)
    blinks = (events.onset + events.duration / 2)[events.description == "blink"]
    results = {"input": raw}
    for number, (threshold, function, frame, h_freq) in enumerate(ROWS, 1):
        cleaner = SWT.as_published(
            threshold=threshold, function=function, frame=frame, h_freq=h_freq
        )
        label = f"{number} {threshold} {function} {frame} s"
        results[label] = cleaner.fit_transform(raw)
    results["default SWT()"] = SWT().fit_transform(raw)
    rows = {}
    for label, after in results.items():
        scores = metrics.evaluate(raw, after)
        rows[label] = {
            "peak corr.": np.abs(metrics.cross_correlation(raw, after)[2]).max(),
            "blink left": metrics.blink_residual(raw, after),
            "changed": scores.changed,
            **{f"{band} (dB)": scores.band_power[band] for band in ("delta", "beta")},
            "spike (µV)": spike(after, blinks),
        }
    show(f"{CHANNEL}, {len(blinks)} blinks; the paper prefers row 10", rows)


if __name__ == "__main__":
    main(__doc__, run)

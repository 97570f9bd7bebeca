"""Draw the README's picture: python docs/make_picture.py path/to/S001R03.edf.

The file is the one that ``mne.datasets.eegbci.load_data(1, 3)`` gives.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import mne

from mne_eogclean import clean_eog

CHANNELS = ["Fp1", "Fz", "Oz"]
START, STOP = 20, 30  # s

raw = mne.io.read_raw(sys.argv[1], preload=True)
mne.datasets.eegbci.standardize(raw)
versions = {"before": ("#E08A3C", raw), "after": ("#14467A", clean_eog(raw))}

figure, axes = plt.subplots(3, sharex=True, figsize=(8, 2.8), layout="constrained")
for label, (colour, inst) in versions.items():
    shown = inst.copy().filter(0.5, 40).crop(START, STOP)
    for ax, row in zip(axes, shown.get_data(CHANNELS, units="uV"), strict=True):
        ax.plot(START + shown.times, row, color=colour, linewidth=0.7, label=label)
for ax, name in zip(axes, CHANNELS, strict=True):
    ax.sharey(axes[0])
    ax.set_ylabel(f"{name}\n(µV)", rotation=0, ha="right", va="center")
    ax.spines[["top", "right"]].set_visible(False)
axes[-1].set(xlabel="Time (s)", xlim=(START, STOP))
axes[-1].legend(loc="upper right", ncols=2, frameon=False, borderpad=0)
figure.savefig(Path(__file__).parent / "_static" / "before_after.png", dpi=110)

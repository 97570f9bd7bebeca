"""
.. _tut-evoked:

Evoked responses: fit on Raw, correct Epochs
============================================

People blink after a stimulus, so blinks do not average out: they pose as a frontal
response. Correcting them keeps every trial, but the real response must survive.
"""

# %%
# An experiment
# -------------
# In this simulation, a stimulus precedes each blink by 0.15 to 0.45 s, and as many
# stimuli have no blink after them. Each one evokes a wave of 10 µV at 300 ms, largest
# at Pz, which overlaps the blinks.

import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_eogclean import Wiener
from mne_eogclean.simulation import simulate_raw

mne.set_log_level("warning")
raw, truth = simulate_raw(duration=400, blink_rate=9, saccade_rate=0.1)

rng = np.random.default_rng(0)
blinks = truth.annotations.onset[truth.annotations.description == "blink"]
onsets = np.r_[
    blinks - rng.uniform(0.15, 0.45, len(blinks)),
    rng.uniform(1, 398, len(blinks)),
]
samples = np.unique(raw.time_as_index(onsets))
events = np.column_stack([samples, np.zeros_like(samples), np.ones_like(samples)])

positions = raw.get_montage().get_positions()["ch_pos"]
distances = [np.linalg.norm(place - positions["Pz"]) for place in positions.values()]
pattern = 10e-6 * np.exp(-((np.array(distances) / 0.12) ** 2))
course = sum(
    np.exp(-(((raw.times - onset - 0.3) / 0.08) ** 2)) for onset in raw.times[samples]
)
for inst in (raw, truth):
    inst.apply_function(
        lambda data: data + np.outer(pattern, course), "eeg", channel_wise=False
    )

# %%
# Fit on Raw, correct Epochs
# --------------------------
# The continuous recording holds the most blinks and the most quiet time to learn from.
# Keep the EOG channels in the epochs, and reject by amplitude only after cleaning.

cleaner = Wiener().fit(raw)
epochs = mne.Epochs(raw, events, tmin=-0.5, tmax=1.2, baseline=(-0.2, 0), preload=True)
cleaned = cleaner.transform(epochs)

limit = {"eeg": 120e-6}
print(f"Of {len(epochs)} epochs, a limit of 120 µV keeps")
print(f"  {len(epochs.copy().drop_bad(limit))} before cleaning,")
print(f"  {len(cleaned.copy().drop_bad(limit))} after.")

# %%
# The response survives
# ---------------------
# The false frontal wave goes, and the parietal one comes back to its true size.

true = mne.Epochs(truth, events, tmin=-0.5, tmax=1.2, baseline=(-0.2, 0))
lines = {
    "before": (epochs.average(), {"color": "#E08A3C"}),
    "truth": (true.average(), {"color": "0.75", "linewidth": 5}),
    "after": (cleaned.average(), {"color": "#14467A"}),
}
fig, axes = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
for ax, name in zip(axes, ["Fp1", "Fz", "Pz"], strict=True):
    for label, (evoked, style) in lines.items():
        ax.plot(evoked.times, 1e6 * evoked.get_data(name)[0], label=label, **style)
    ax.set(title=name, xlabel="Time (s)", ylabel="Amplitude (µV)")
axes[0].legend(frameon=False)

# %%
# If you have the Raw at hand, you can as well clean it and cut the epochs afterwards.
# Methods that look at the neighbouring seconds, as this one does, then have them at
# the epochs' edges too. See :ref:`pipeline`.

"""
.. _tut-events:

Count blinks, and confirm an effect without them
================================================

If people blink or look aside more in one condition, the eyes can pass for an effect.
Cleaning removes most of that. To be sure, count the events in each condition, drop the
trials that have any, and see whether the effect remains.
"""

# %%
# An experiment
# -------------
# In this simulation, targets evoke a wave of 8 µV at 300 ms, largest at Pz, and
# standards evoke none. The subject also blinks more often after a target.

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from scipy import stats

from mne_eogclean import clean_eog, ocular_events_table, ocular_metadata
from mne_eogclean.simulation import simulate_raw

mne.set_log_level("warning")
raw, truth = simulate_raw(duration=300, sfreq=128, blink_rate=12, saccade_rate=0.15)

rng = np.random.default_rng(0)
onsets = np.arange(1, 298, 1.25)
blinks = truth.annotations.onset[truth.annotations.description == "blink"]
lags = blinks - onsets[:, None]
blink_follows = np.any((lags > 0) & (lags < 0.6), axis=1)
is_target = rng.random(onsets.size) < np.where(blink_follows, 0.85, 0.45)
raw.set_annotations(
    mne.Annotations(onsets, 0, np.where(is_target, "target", "standard"))
)

positions = raw.get_montage().get_positions()["ch_pos"]
distances = [np.linalg.norm(place - positions["Pz"]) for place in positions.values()]
pattern = 8e-6 * np.exp(-((np.array(distances) / 0.1) ** 2))
course = sum(np.exp(-(((raw.times - t - 0.3) / 0.1) ** 2)) for t in onsets[is_target])
raw.apply_function(lambda x: x + np.outer(pattern, course), "eeg", channel_wise=False)

# %%
# The events as a table
# ---------------------
# Look for them before cleaning, since afterwards they are gone from the EEG.

table = ocular_events_table(raw)
print(table.drop(columns="epoch").head(6).round(2))

# %%
# Count them by condition
# -----------------------
# :func:`~mne_eogclean.ocular_metadata` says for each epoch what the eyes did in a
# window. Let that include the baseline, since a blink there shifts the whole trial.

epochs = mne.Epochs(raw, tmin=-0.2, tmax=0.8, preload=True)
names = {code: name for name, code in epochs.event_id.items()}
conditions = [names[code] for code in epochs.events[:, 2]]
metadata = ocular_metadata(epochs, tmin=-0.2, tmax=0.6).assign(condition=conditions)

counts = pd.crosstab(metadata.condition, (metadata.n_blinks > 0).rename("blink"))
print(counts)
print(f"Fisher's exact test: p = {stats.fisher_exact(counts).pvalue:.2g}")

# %%
# Drop the trials with eye movements
# ----------------------------------
# A step of 32 µV in the horizontal EOG is a look of about 2° to the side. That rule
# also catches saccades that are too small to be counted.

epochs.metadata = metadata
still = epochs["n_blinks == 0 and n_saccades == 0 and horizontal_step_uv < 32"]
print(f"The eyes were still in {len(still)} of {len(epochs)} trials.")

# %%
# Confirm the effect
# ------------------
# Clean the Raw, and keep all of its trials. With ``annotate=True``, the blinks and
# saccades join the stimuli in the annotations, so the epochs name the ones they want.

cleaned = clean_eog(raw, annotate=True)
print(cleaned.annotations.count())
cleaned = mne.Epochs(cleaned, event_id=["standard", "target"], tmin=-0.2, tmax=0.8)

versions = {
    "all trials, not cleaned": (epochs, "#E08A3C"),
    "all trials, cleaned": (cleaned, "#14467A"),
    "still trials, not cleaned": (still, "0.55"),
}
fig, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for ax, channel in zip(axes, ["Fp1", "Pz"], strict=True):
    for label, (trials, color) in versions.items():
        target, standard = (
            trials[name].get_data(channel, units="uV")[:, 0]
            for name in ("target", "standard")
        )
        ax.plot(trials.times, target.mean(0) - standard.mean(0), c=color, label=label)
        window = (trials.times > 0.2) & (trials.times < 0.4)
        target, standard = target[:, window].mean(1), standard[:, window].mean(1)
        effect = target.mean() - standard.mean()
        p = stats.ttest_ind(target, standard, equal_var=False).pvalue
        print(f"{channel:4}{label:27}{effect:5.1f} µV, p = {p:.2g}")
    ax.set(title=channel, xlabel="Time (s)")
axes[0].set_ylabel("Target − standard (µV)")
fig.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)

# %%
# The frontal difference was the blinks: it goes with the cleaning, and the still trials
# lack it. The parietal one is there in the still trials, which no cleaning has touched.
# :ref:`events` defines the measures.

"""
.. _tut-viewing:

Free viewing with an eye tracker
================================

When people read or look at a scene, their eyes are never still, and the EEG has no
quiet time to learn from. An eye tracker shows the gaze without any brain activity. If
the Raw has one, the default uses it.
"""

# %%
# A recording with a tracker
# --------------------------
# This simulated person makes 2.5 saccades a second. The two EOG leads serve only to
# make up the tracker's channels, and are then dropped. Like a real tracker, this one
# counts in pixels, is noisy and 30 ms late, and loses the eye in each blink.

import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_eogclean import clean_eog, metrics
from mne_eogclean.simulation import simulate_raw

mne.set_log_level("warning")
raw, truth = simulate_raw(duration=90, saccade_rate=2.5, highpass=None)

leads = ["HEOG", "VEOG"]
pixels = 3 * (raw.get_data(leads, units="uV") - truth.get_data(leads, units="uV"))
pixels += np.random.default_rng(0).normal([[960], [540]], 2, pixels.shape)
for note in truth.annotations[truth.annotations.description == "blink"]:
    start, stop = raw.time_as_index([note["onset"], note["onset"] + note["duration"]])
    pixels[:, start:stop] = np.nan
pixels = np.roll(pixels, round(0.03 * raw.info["sfreq"]), axis=1)

info = mne.create_info(["xpos_left", "ypos_left"], raw.info["sfreq"], "eyegaze")
raw.pick("eeg").add_channels([mne.io.RawArray(pixels, info)], force_update_info=True)
raw.filter(0.1, 40)  # this leaves the tracker's channels as they are
truth.pick("eeg").filter(0.1, 40)

# %%
# :ref:`tracker` shows how to join a real tracker's file to the EEG.
#
# Clean the Raw
# -------------
# There is nothing to set, and the log gives the lag that was found. To see what the
# tracker adds, we also clean the EEG alone.

tracked = clean_eog(raw, verbose=True)
untracked = clean_eog(raw.copy().pick("eeg"))

results = {"before": raw, "EEG alone": untracked, "with the tracker": tracked}
for label, result in results.items():
    print(f"{label}: {metrics.snr(result, truth):.1f} dB")

# %%
# What stays of a saccade
# -----------------------
# A fixation-related potential is a mean over saccades, so whatever they leave adds up
# in it. This is the mean error across the temples, around saccades to the right.

onsets = truth.annotations.onset[truth.annotations.description == "saccade"]
samples = raw.time_as_index(onsets[(onsets > 1) & (onsets < 89)])
lags = np.arange(-50, 100)
x = raw.get_data("xpos_left")[0]
rightward = samples[x[samples + 30] > x[samples]]

fig, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
colors = ["#E08A3C", "0.6", "#14467A"]
for (label, result), color in zip(results.items(), colors, strict=True):
    f8, f7 = 1e6 * (result.get_data(["F8", "F7"]) - truth.get_data(["F8", "F7"]))
    mean = (f8 - f7)[rightward[:, None] + lags].mean(axis=0)
    mean -= mean[lags < 0].mean()
    ax.plot(lags / raw.info["sfreq"], mean, color=color, label=label)
ax.set(xlabel="Time from the saccade (s)", ylabel="Error in F8 - F7 (µV)")
ax.legend(frameon=False)

# %%
# Cut the epochs after cleaning, since the tracker is used only in a Raw. :ref:`gaze`
# says what to do without one, and how to remove the saccadic spike.

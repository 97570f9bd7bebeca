"""
.. _tut-online:

Online cleaning
===============

Clean a live signal chunk by chunk, from past samples only. Here a loop stands in for
the amplifier; :doc:`/online` has the details.
"""

# %%
# Calibrate, then stream
# ----------------------
# We fit on the first minute, and feed the second in chunks of 20 ms. A chunk has all
# the recording's channels, and comes back in the same shape, ``delay`` samples late.

import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_eogclean import LMS, RLS, Wiener, metrics
from mne_eogclean.simulation import simulate_raw

mne.set_log_level("warning")
raw, truth = simulate_raw(duration=120)
calibration = raw.copy().crop(0, 60)
live, true = raw.get_data(tmin=60), truth.get_data(tmin=60)
sfreq = raw.info["sfreq"]
eeg = mne.pick_types(raw.info, eeg=True)


def run(name, stream):
    """Feed the live data, and line the output up with the input."""
    chunks = np.array_split(live, round(60 / 0.02), axis=1)
    out = np.hstack([stream.process(chunk) for chunk in chunks])[:, stream.delay :]
    ratio = metrics.snr(out[eeg], true[eeg, : out.shape[1]])
    print(f"{name}: {1000 * stream.delay / sfreq:.0f} ms late, {ratio:.1f} dB")
    return out


wiener = Wiener().fit(calibration)
outputs = {"Wiener": run("Wiener", wiener.stream())}

# %%
# The figure in dB is the true EEG over the error. This method waits a little for what
# comes next; ``stream(delay=...)`` sets how long, in seconds.
#
# No delay, and no calibration
# ----------------------------
# With EOG leads, the adaptive filters have no delay. They can also start from the
# channel information alone, and learn as they go.

outputs["LMS, calibrated"] = run("LMS, calibrated", LMS().fit(calibration).stream())
outputs["RLS, from scratch"] = run("RLS, from scratch", RLS().stream(raw.info))

times = np.arange(round(15 * sfreq)) / sfreq
fig, axes = plt.subplots(3, sharex=True, sharey=True, layout="constrained")
fig.set_size_inches(9, 5)
for ax, (name, out) in zip(axes, outputs.items(), strict=True):
    ax.plot(times, 1e6 * live[0, : len(times)], color="#E08A3C", linewidth=0.8)
    ax.plot(times, 1e6 * out[0, : len(times)], color="#14467A", linewidth=0.8)
    ax.set(title=name, ylabel="Fp1 (µV)")
axes[-1].set_xlabel("Time since the stream began (s)")
fig.legend(["before", "after"], loc="outside upper right", ncols=2, frameon=False)

# %%
# With an amplifier
# -----------------
# For Lab Streaming Layer, hand the stream's callback to
# `mne-lsl <https://mne.tools/mne-lsl>`__:
#
# .. code-block:: python
#
#    from mne_lsl.stream import StreamLSL
#
#    source = StreamLSL(bufsize=5, name="my-amplifier").connect()
#    source.add_callback(wiener.stream().lsl_callback)
#    data, timestamps = source.get_data(winsize=2)  # cleaned

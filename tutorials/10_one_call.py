"""
.. _tut-one-call:

Remove blinks with one call
===========================

Clean a recording with :func:`~mne_eogclean.clean_eog`, check the result by eye, and
keep a report of it.
"""

# %%
# A recording
# -----------
# We simulate two minutes of 19-channel EEG with blinks and saccades. For your own
# data, use ``raw = mne.io.read_raw("my_file.edf")`` instead. The file needs no
# filtering, montage or EOG channel.

import mne

from mne_eogclean import Wiener, add_to_report, clean_eog, metrics, viz
from mne_eogclean.simulation import simulate_raw

raw, truth = simulate_raw(duration=120)

# %%
# The call
# --------
# It returns a cleaned copy. The log names the ocular references that it found.

cleaned = clean_eog(raw)

# %%
# Look at the result
# ------------------
# The blinks should be gone. Between the events, the two traces should differ only by
# slow shifts near the eyes, which follow the direction of gaze.

viz.plot_traces(raw, cleaned)

# %%
# Averaging over the blinks reveals a remainder too small to see in the traces.

viz.plot_blink_average(raw, cleaned)

# %%
# What was removed should lie near the eyes, and at low frequencies. The alpha peak
# at 10 Hz should stay.

viz.plot_removed(raw, cleaned)

# %%

viz.plot_spectra(raw, cleaned)

# %%
# Put numbers on it
# -----------------
# :func:`~mne_eogclean.metrics.evaluate` works on any recording. A simulation also
# knows the true EEG, and so gives the error itself.

scores = metrics.evaluate(raw, cleaned)
print(f"Found {scores.n_blinks} blinks and {scores.n_saccades} saccades.")
print(f"Of their amplitude, {scores.left:.0%} is left.")
print(f"Away from the events, the EEG changed by {scores.changed:.0%}.")
print(f"True EEG over error, before: {metrics.snr(raw, truth):.1f} dB")
print(f"True EEG over error, after: {metrics.snr(cleaned, truth):.1f} dB")

# %%
# See what the method learned
# ---------------------------
# ``clean_eog(raw)`` is short for ``Wiener().fit_transform(raw)``. Keeping the cleaner
# lets you inspect it, save it, and apply it to other data. Read each pattern with its
# time course: a weak source has a ragged pattern, and takes little from the EEG.

cleaner = Wiener().fit(raw)
cleaner.plot()

# %%
# Keep a report
# -------------
# :func:`~mne_eogclean.add_to_report` puts the settings, the scores and the plots into
# an :class:`mne.Report`, with a warning if much is left or much was changed. Save it
# with ``report.save("report.html")``.

report = mne.Report(title="Subject 1", verbose=False)
add_to_report(report, raw, cleaned, cleaner)

"""
.. _tut-adaptive:

Adaptive filters and ARMAX
==========================

Regression subtracts a fixed share of each EOG lead from each EEG channel. Adaptive
filters let that share change over time. See :doc:`/methods/reference` for the
equations.
"""

# %%
# Five methods that subtract the EOG
# ----------------------------------
# On a steady recording they are much alike.

import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_eogclean import ARMAX, LMS, RLS, Regression, clean_eog, metrics, viz
from mne_eogclean.simulation import simulate_raw

mne.set_log_level("warning")
raw, truth = simulate_raw(duration=120, blink_rate=20)

for method in ["regression", "lms", "rls", "hinf", "armax"]:
    ratio = metrics.snr(clean_eog(raw, method), truth)
    print(f"{method:>10}: true EEG over error {ratio:.1f} dB")

# %%
# The weights show how far each lead reaches over the scalp.

lms = LMS().fit(raw)
lms.plot()

# %%
# The price
# ---------
# EOG electrodes pick up the frontal brain too, and these methods subtract it with the
# eyes, at all times. The references are low-passed to confine that loss, here at
# 13 Hz: hence the dip in the frontal spectrum, which ends there.

viz.plot_spectra(raw, lms.transform(raw))

# %%
# When adapting pays
# ------------------
# Suppose that the gain of the EOG leads halves during the recording. No fixed weight
# is right any more. An LMS filter follows in about ``1 / step`` seconds.

fading = raw.copy().apply_function(
    lambda lead: lead * np.linspace(1, 0.5, len(lead)), picks="eog"
)
cleaners = {"Regression()": Regression(), "LMS(step=0.1)": LMS(step=0.1)}

fig, axes = plt.subplots(2, sharex=True, sharey=True, layout="constrained")
fig.set_size_inches(9, 4)
for ax, (name, cleaner) in zip(axes, cleaners.items(), strict=True):
    cleaned = cleaner.fit_transform(fading)
    error = cleaned.get_data("Fp1", units="uV") - truth.get_data("Fp1", units="uV")
    ax.plot(raw.times, error[0], linewidth=0.5)
    ax.set(title=name, ylabel="Error at Fp1 (µV)")
axes[-1].set_xlabel("Time (s)")

# %%
# Choosing the order of ARMAX
# ---------------------------
# ARMAX models the EEG's own dynamics along with the EOG's share. With
# ``order="cic"``, an information criterion chooses the three orders, up to
# ``max_order``. It judges how well the model predicts the EEG, which need not mean a
# better cleaning.

armax = ARMAX(order="cic").fit(raw)
print("Chosen (p, q, r):", armax.order_)
armax.plot()

# %%
# As published
# ------------
# The defaults are what works on real recordings. To replicate a paper, ask for its
# settings.

print(LMS.as_published())
print(RLS.as_published())

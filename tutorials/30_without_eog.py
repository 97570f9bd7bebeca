"""
.. _tut-without-eog:

Cleaning without EOG channels
=============================

Wavelets, pSVD, xCCA and SOBI find the eyes in the EEG itself, as the default method
does. Each relies on something else, and so fails in another way.
"""

# %%
# We simulate a 32-channel cap with no EOG lead.

import mne

from mne_eogclean import PSVD, SOBI, XCCA, clean_eog, metrics, viz
from mne_eogclean.simulation import simulate_raw

mne.set_log_level("warning")
raw, truth = simulate_raw("biosemi32", duration=120, eog=False)
results = {"no cleaning": raw, "auto": clean_eog(raw)}

# %%
# Wavelets: the eyes are large and slow
# -------------------------------------
# :doc:`SWT thresholding </methods/swt>` cuts large low-frequency wavelet coefficients
# out of each channel. The brain's slow waves at the same moment go with them.

results["swt"] = clean_eog(raw, "swt")
viz.plot_traces(raw, results["swt"], picks=["Fp1", "Fz", "Oz"])

# %%
# In return, it needs only one channel. So does the default method.

single = raw.copy().pick("Fp1")
viz.plot_traces(single, clean_eog(single, "swt"))

# %%
# pSVD: the eyes dominate a short window
# --------------------------------------
# :doc:`pSVD </methods/psvd>` takes the strongest scalp pattern of each window, and
# removes it if it matches a template. The templates come from a model of the eyes at
# the recording's own electrodes.

psvd = PSVD()
results["psvd"] = psvd.fit_transform(raw)
psvd.plot()

# %%
# xCCA: what pSVD and ICA agree on
# --------------------------------
# xCCA removes only the directions that pSVD's estimate shares with FastICA's.

xcca = XCCA()
results["xcca"] = xcca.fit_transform(raw)
print("Canonical correlations:", xcca.correlations_.round(2))

# %%
# SOBI: the eyes are smooth
# -------------------------
# :doc:`SOBI </methods/ica>` separates sources by their spectra. The ocular ones are
# the smoothest, and so have the lowest fractal dimension.

sobi = SOBI()
results["sobi"] = sobi.fit_transform(raw)
sobi.plot()

# %%
# Against the truth
# -----------------
# This is one simulation. To rank the methods on your data, see :ref:`tut-compare`.

for name, result in results.items():
    print(f"{name:>11}: true EEG over error {metrics.snr(result, truth):4.1f} dB")

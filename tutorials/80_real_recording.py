"""
.. _tut-real:

A real recording
================

Two minutes of a motor task, with 64 channels, no EOG and many blinks. It is subject 1,
run 3 of the EEG Motor Movement/Imagery Dataset (Schalk et al., 2004, *IEEE Trans.
Biomed. Eng.* 51(6), 1034-1043), from PhysioNet.

MNE downloads the file (2.5 MB) on first use. This page shows results only if the file
was already on disk when the manual was built.
"""

# %%
# Clean the file as it is
# -----------------------
# It is unfiltered, has no montage, and has names such as ``Fp1.``. The electrodes are
# recognised by those names, and the frontal ones stand in for the EOG.

import mne

from mne_eogclean import Wiener, compare_methods, find_ocular_events, viz

(fname,) = mne.datasets.eegbci.load_data(1, 3, update_path=False)
raw = mne.io.read_raw(fname, preload=True, verbose=False)

cleaner = Wiener()
cleaned = cleaner.fit_transform(raw)
print(find_ocular_events(raw).count())

# %%
# Look
# ----
# A real recording has no truth, so the plots are the evidence.

viz.plot_traces(raw, cleaned)

# %%

viz.plot_blink_average(raw, cleaned)

# %%
# The patterns that were removed should be those of the eyes.

cleaner.plot()

# %%
# The rhythms that this task is about, mu and beta, should be unchanged over the motor
# cortex.

viz.plot_spectra(raw, cleaned, picks=["C3..", "Cz..", "C4.."])

# %%
# A second opinion
# ----------------
# The other methods that need no EOG leads, on the same file:

print(compare_methods(raw, ["auto", "sobi", "defl", "psvd", "swt"], verbose=False))

"""
.. _tut-compare:

Compare methods on your own data
================================

Which method is best depends on the montage, the EOG leads and the task.
:func:`~mne_eogclean.compare_methods` runs several and ranks them. From the shell, the
same is ``mne-eogclean compare FILE``.
"""

# %%
# One recording
# -------------
# A real recording has no truth, so each method is judged by the artifact that it
# leaves and the harm that it does. Read them together: erasing the EEG leaves no
# artifact. :ref:`metrics` says what each measure cannot see.

import mne

from mne_eogclean import LMS, compare_methods
from mne_eogclean.simulation import simulate_raw

mne.set_log_level("warning")
raw, _ = simulate_raw()  # or mne.io.read_raw("my_file.edf")

comparison = compare_methods(raw, ["auto", "regression", "lms", "sobi", "defl", "swt"])
print(comparison)

# %%

comparison.plot()

# %%
# Settings of one method
# ----------------------
# Pass cleaners instead of names, in a dictionary to label them.

settings = {f"LMS below {freq} Hz": LMS(lowpass=freq) for freq in (4, 13, 30)}
print(compare_methods(raw, settings))

# %%
# Many recordings, and a known truth
# ----------------------------------
# With several recordings the differences can be tested. With their truths the methods
# are ranked by their real error. To simulate your own cap, pass ``raw.get_montage()``
# to :func:`~mne_eogclean.simulation.simulate_raw`.

pairs = [simulate_raw(saccade_rate=1, random_state=seed) for seed in range(5)]
raws, truths = map(list, zip(*pairs, strict=True))
comparison = compare_methods(raws, ["auto", "regression", "sobi"], truth=truths)
print(comparison)

# %%
# The analysis of variance tells whether the methods differ at all, and Tukey's tests
# tell which do.

print(comparison.anova())
print(comparison.tukey().round(3))

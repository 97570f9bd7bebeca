"""
.. _tut-ica:

ICA and deflation, and how to inspect them
==========================================

Both split the EEG into components and take out the ocular ones. The choice is
automatic, but you can see it and overrule it.
"""

# %%
# ICA
# ---
# :class:`~mne_eogclean.Infomax` decomposes a filtered copy, selects components, and
# subtracts them from the data as they are. ``FastICA``, ``JADE`` and ``SOBI`` are used
# in the same way.

import mne

from mne_eogclean import Deflation, Infomax, metrics, viz
from mne_eogclean.simulation import simulate_raw

mne.set_log_level("warning")
raw, truth = simulate_raw(duration=120, saccade_rate=1)

infomax = Infomax().fit(raw)
print("Removed:", infomax.exclude_)
infomax.plot()

# %%
# Blinks and vertical eye movements peak at the forehead. Horizontal ones have opposite
# signs at the temples.
#
# MNE's own tools
# ---------------
# ``ica_`` is a real :class:`mne.preprocessing.ICA`, so MNE's plots and ICLabel work on
# it. The blink component shows as scattered spots, and has its power at low
# frequencies.

ica = infomax.ica_
figs = ica.plot_properties(raw, picks=ica.exclude[0], psd_args={"fmax": 40})

# %%
# Another selection
# -----------------
# ``select`` takes another rule, or a list of your own. Pass the decomposition along,
# so that the numbers refer to the components that you looked at. An ICA that you
# fitted with MNE goes in the same way.

for select in ["auto", "correlation", infomax.exclude_[:1]]:
    cleaner = Infomax(ica=ica, select=select)
    ratio = metrics.snr(cleaner.fit_transform(raw), truth)
    print(f"select={select!r} removes {cleaner.exclude_}: {ratio:.1f} dB")

# %%
# Deflation
# ---------
# :doc:`Deflation </methods/deflation>` looks for the components whose power gathers
# where the eyes are active, and repeats on what is left. Δ is the share of the energy
# that falls in those times. The iterations stop once it is no more than their share
# of the time.

deflation = Deflation().fit(raw)
deflation.plot()

# %%
# ICA removes a component whole, with any brain activity in it, and lowers the data's
# rank. Deflation removes only the component's large wavelet coefficients.

for cleaner in [infomax, deflation]:
    ratio = metrics.snr(cleaner.transform(raw), truth)
    print(f"{type(cleaner).__name__}: true EEG over error {ratio:.1f} dB")

# %%
# The correlation with the EOG is a last check. A little remains after a perfect
# cleaning too, since the EOG picks up brain activity.

viz.plot_cross_correlation(raw, deflation.transform(raw))

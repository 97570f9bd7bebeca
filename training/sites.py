"""The electrodes and montages of the training scenes."""

from itertools import pairwise

import numpy as np

from mne_eogclean.kernels.eye_model import on_sphere
from mne_eogclean.recording.names import standard_positions

SFREQ = 128.0
TEN_TWENTY = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Cz Pz".split()
MORE = """Fpz AF3 AF4 AF7 AF8 FC1 FC2 FC3 FC4 FC5 FC6 FCz C1 C2 C5 C6 CP1 CP2 CP3 CP4
CP5 CP6 CPz PO3 PO4 Oz TP9 TP10""".split()
SITES = TEN_TWENTY + MORE
MONTAGES = [
    "Fp1",
    "Fp2",
    "Fpz",
    "F3",
    "Fp1 Fp2",
    "Fp1 Fp2",
    "Fp1 Fp2 F7 F8",
    "Fp1 Fp2 T7 T8",
    "Fz C3 Cz Pz",
    "TP9 AF7 AF8 TP10",
    "F3 F4 C3 C4 O1 O2",
    "Fp1 Fp2 C3 C4 P7 P8 O1 O2",
    "Fp1 Fp2 C3 C4 P7 P8 O1 O2",
    "FC3 FC1 FCz FC2 FC4 C3 C1 Cz C2 C4 CP3 CPz CP4",
    "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4",
    *[" ".join(TEN_TWENTY[2:])] * 4,
    " ".join([*TEN_TWENTY[2:], *"Fpz FC1 FC2 FC5 FC6 CP1 CP2 CP5 CP6 Oz".split()]),
]
CHAINS = "Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fp2 F8 T8 P8 O2"
BANANA = [pair for chain in (*CHAINS, "Fz Cz Pz") for pair in pairwise(chain.split())]


def position(name):
    return standard_positions().get(name.lower(), np.full(3, np.nan))


def points(rng):
    """Return `SITES` on the unit sphere, as on one head."""
    places = on_sphere(np.array([*map(position, SITES)]))
    places = places + 0.03 * rng.standard_normal(places.shape)
    return places / np.linalg.norm(places, axis=1, keepdims=True)

"""Phlypo et al.: Table 1, the SDR, SIR and SAR over 250 simulations."""

import numpy as np
from reproduce_common import EEGLAB, main, recording, show, spread

from mne_eogclean import PSVD, XCCA, FastICA, metrics
from mne_eogclean.simulation import simulate_phlypo

PUBLISHED = {
    "pSVD": ("12.99 ± 3.18", "23.30 ± 4.46", "13.52 ± 3.02"),
    "FastICA": ("12.00 ± 3.68", "14.86 ± 5.07", "16.87 ± 1.71"),
    "xCCA": ("14.36 ± 2.44", "21.19 ± 4.92", "15.96 ± 2.02"),
}


def source(artifact):
    """Return the time course of an artifact's strongest component."""
    return np.linalg.eigh(artifact @ artifact.T)[1][:, -1] @ artifact


def run(quick, seed):
    """Phlypo et al.: pSVD, FastICA and their intersection."""
    model = recording(EEGLAB, "the spectra come from a simulated recording")
    cleaners = {
        "pSVD": PSVD.as_published(),
        "FastICA": FastICA.as_published(select="template", random_state=seed),
        "xCCA": XCCA.as_published(random_state=seed),
    }
    n_runs = 2 if quick else 250
    scores = {name: [] for name in cleaners}
    for rng in np.random.default_rng(seed).spawn(n_runs):
        raw, truth = simulate_phlypo(model, random_state=rng)
        mixed, background = raw.get_data(), truth.get_data()
        target = source(mixed - background)
        for name, cleaner in cleaners.items():
            removed = mixed - cleaner.fit_transform(raw).get_data()
            if removed.any():
                scores[name].append(
                    metrics.bss_eval(source(removed), target, background)
                )
    rows = {}
    for name, found in scores.items():
        ours = map(spread, np.reshape(found, (-1, 3)).T)
        for label, values in (("published", PUBLISHED[name]), ("ours", ours)):
            rows[name, label] = dict(zip(("SDR", "SIR", "SAR"), values, strict=True))
    show(f"In dB, over {n_runs} simulations", rows)
    for name, found in scores.items():
        print(f"{name} removed nothing, and has no score, in {n_runs - len(found)}")


if __name__ == "__main__":
    main(__doc__, run)

"""Sameni and Gouy-Pailler: residual variance from -50 to 15 dB, and Tables 1 and 2."""

from itertools import combinations

import numpy as np
import pandas as pd
from reproduce_common import GRAZ, main, recording, show
from scipy import stats

from mne_eogclean import JADE, Deflation, FastICA, metrics
from mne_eogclean.simulation import simulate_sameni

CHANNELS = ["Fz", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"]
COMPARED = ["DEFL", "FastICA", "JADE"]
PUBLISHED_DELTA = [56.7, 9.2, 0.4, 0.7, 0.6, 0.5, 0.3, 0.3]
PUBLISHED_DIMENSIONS = [3, 2, 2, 2, 2, 1, 1, 1]


def sweep(model, snrs, n_runs, seed):
    cleaners = {
        "DEFL": Deflation.as_published(),
        "FastICA": FastICA.as_published(random_state=seed),
        "JADE": JADE.as_published(),
        # Not in the paper's figure: they show what the wavelet denoiser costs.
        "DEFL, nulling": Deflation.as_published(denoiser="null", max_iter=2),
        "Deflation()": Deflation(),
    }
    picks = None if model is None else CHANNELS
    variances, tests = {}, {}
    for snr in snrs:
        found = {name: [] for name in cleaners}
        for rng in np.random.default_rng([seed, snr + 50]).spawn(n_runs):
            raw, truth = simulate_sameni(model, snr=snr, picks=picks, random_state=rng)
            for name, cleaner in cleaners.items():
                cleaned = cleaner.fit_transform(raw)
                found[name].append(metrics.residual_variance(cleaned, truth).mean())
        variances[snr] = {
            name: "{:.3g} ({:.3g}-{:.3g})".format(*np.percentile(values, [50, 20, 80]))
            for name, values in found.items()
        }
        found = {name: found[name] for name in COMPARED}
        pairs = stats.tukey_hsd(*found.values()).pvalue
        tests[snr] = {"ANOVA": stats.f_oneway(*found.values()).pvalue} | {
            f"{first} vs {second}": pairs[i, j]
            for (i, first), (j, second) in combinations(enumerate(found), 2)
        }
    title = f"Residual variance by SNR in dB: median (20-80%) of {n_runs} runs"
    show(title, variances)
    show("Table 1: p-values of the ANOVA and of Tukey's tests", tests, digits=3)


def iterations(raw):
    for threshold in (0.5, "gamma"):
        cleaner = Deflation.as_published(
            threshold=threshold, n_components=None, max_iter=7
        ).fit(raw)
        rows = {
            "published Δ": PUBLISHED_DELTA,
            "Δ": 100 * cleaner.delta_,
            **dict(
                zip(cleaner.ch_names_, 100 * cleaner.channel_deltas_.T, strict=True)
            ),
            "published dimension": PUBLISHED_DIMENSIONS,
            "dimension": cleaner.dimensions_,
        }
        table = pd.DataFrame({name: pd.Series(row) for name, row in rows.items()}).T
        title = f"Table 2, threshold={threshold!r}: Δ and δ in per cent, by iteration"
        show(title, table, digits=1)


def run(quick, seed):
    """Sameni and Gouy-Pailler: deflation against FastICA and JADE."""
    graz = recording(
        GRAZ, "the model and the EOG are simulated, and Table 2 is skipped"
    )
    if quick:
        sweep(graz, [-30, 0], 2, seed)
    else:
        sweep(graz, range(-50, 20, 5), 30, seed)
    if graz is not None:
        iterations(graz)


if __name__ == "__main__":
    main(__doc__, run)

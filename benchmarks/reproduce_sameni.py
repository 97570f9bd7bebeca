"""Sameni and Gouy-Pailler: residual variance from -50 to 15 dB, and Tables 1 and 2."""

from itertools import combinations

import mne
import numpy as np
from reproduce_common import GRAZ, LOOSE, TOLERANCE, main, p_value, recording
from scipy import stats

from mne_eogclean import JADE, Deflation, FastICA, metrics
from mne_eogclean.simulation import simulate_sameni

CHANNELS = ["Fz", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"]
COMPARED = ["DEFL", "FastICA", "JADE"]
SNRS = [-50, -40, -30, -20, -10, 0, 10, 15]
PUBLISHED = {
    "Δ (%)": [56.7, 9.2, 0.4, 0.7, 0.6, 0.5, 0.3, 0.3],
    "δ at Fz (%)": [79.2, 8.5, 0.4, 0.5, 0.5, 0.4, 0.2, 0.2],
    "δ at POz (%)": [40.4, 10.3, 0.3, 0.8, 0.6, 0.5, 0.3, 0.3],
    "dimension": [3, 2, 2, 2, 2, 1, 1, 1],
}


def sweep(results, model, quick, seed):
    snrs, n_runs = ([-50, -30], 3) if quick else (SNRS, 100)
    cleaners = {
        "DEFL": Deflation.as_published(),
        "FastICA": FastICA.as_published(random_state=seed),
        "JADE": JADE.as_published(),
        "DEFL, noise of each band": Deflation.as_published(noise="each"),
    }
    if quick:  # it never converges here, and its later steps amplify rounding
        cleaners["FastICA, 10 steps"] = FastICA.as_published(
            random_state=seed, max_iter=10
        )
    found = {snr: {name: [] for name in cleaners} for snr in snrs}
    for rng in np.random.default_rng(seed).spawn(n_runs):
        # What is drawn does not depend on the SNR, so one draw serves all.
        raw, truth = simulate_sameni(model, snr=0, picks=CHANNELS, random_state=rng)
        brain, n = truth.get_data(), len(CHANNELS)
        for snr in snrs:
            mixed = brain + (raw.get_data() - brain) / 10 ** (snr / 20)
            mixed = mne.io.RawArray(mixed, raw.info)
            for name, cleaner in cleaners.items():
                cleaned = cleaner.fit_transform(mixed).get_data()[:n]
                variances = metrics.residual_variance(cleaned, brain[:n])
                found[snr][name].append(variances.mean())
    variances, tests = {}, {}
    for snr, runs in found.items():
        variances[snr] = {
            name: "{} ({}-{})".format(*map(rounded, np.percentile(x, [50, 20, 80])))
            for name, x in runs.items()
        }
        groups = [runs[name] for name in COMPARED]
        pairs = stats.tukey_hsd(*groups).pvalue
        tests[snr] = {"ANOVA": p_value(stats.f_oneway(*groups).pvalue)} | {
            f"{first} vs {second}": p_value(pairs[i, j])
            for (i, first), (j, second) in combinations(enumerate(COMPARED), 2)
        }
        medians = {name: np.median(x) for name, x in runs.items()}
        for name, median in medians.items():
            if name != "FastICA":
                tolerance = LOOSE if "FastICA" in name else TOLERANCE
                results.figure(f"Sameni, {name} at {snr} dB", median, tolerance)
        if snr in (-50, -30):
            best = min(COMPARED, key=medians.get)
            results.claim(f"DEFL is ahead of both ICAs at {snr} dB", best == "DEFL")
    results.table("sameni", variances, "SNR (dB)")
    results.table("sameni_tests", tests, "SNR (dB)")


def rounded(value):
    return f"{float(f'{value:.3g}'):g}"


def iterations(results, raw):
    rows = {}
    for threshold in ("gamma", 0.5):
        cleaner = Deflation.as_published(
            threshold=threshold, n_components=None, max_iter=7
        ).fit(raw)
        fz, poz = (cleaner.ch_names_.index(name) for name in ("Fz", "POz"))
        shares = cleaner.delta_, *cleaner.channel_deltas_.T[[fz, poz]]
        ours = [*np.round(100 * np.array(shares), 1), cleaner.dimensions_]
        if threshold == "gamma":
            for (name, published), values in zip(PUBLISHED.items(), ours, strict=True):
                rows[f"Published {name}"], rows[f"Our {name}"] = published, values
            results.figure("Sameni, first Delta of Table 2", cleaner.delta_[0])
        else:
            rows["Our Δ at half the peak (%)"] = ours[0]
    rows = {name: dict(enumerate(map(str, row))) for name, row in rows.items()}
    results.table("sameni_iterations", rows, "Iteration")


def run(results, quick, seed):
    """Sameni and Gouy-Pailler: deflation against FastICA and JADE."""
    graz = recording(GRAZ, "skipped")
    if graz is not None:
        sweep(results, graz, quick, seed)
        iterations(results, graz)


if __name__ == "__main__":
    main(__doc__, run)

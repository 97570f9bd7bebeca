"""Fit the probability that a source is ocular, and write ocular/decision.json.

    python training/fit.py DATA [--scenes 3600]

DATA is the folder of public recordings that docs/methods/ocular.rst lists. The sources
are those that Wiener, FastICA and Deflation propose. Those of simulated eyes are
labelled from the truth, and those of waking people are model-labelled: by ICA and the
eye model, on the full montage. Every third child and the newborn are never used.
"""

import argparse
import json
import re
import warnings
from pathlib import Path
from unittest import mock

import mne
import numpy as np
import scenes
from joblib import Memory, Parallel, delayed
from people import awake, still
from scenes import SFREQ
from sklearn.neural_network import MLPClassifier

from mne_eogclean import Deflation, FastICA, Wiener
from mne_eogclean.kernels.linear import regress
from mne_eogclean.ocular import decision, features

HIDDEN, PENALTY = 80, 80.0  # by cross-validation; a narrow layer varies with its seed
# A source is ocular if the eyes explain this much of it, where it is large. Below the
# first figure it is not, and between the two it counts as both.
SHARES = 0.1, 0.4


def labels_of(scene, patterns, filters, truth):
    """Return how far each source is ocular, given the eyes' time courses."""
    x, good = scene.x[:, scene.good], scene.good
    known = truth[:, : good.size][:, good[: truth.shape[1]]]
    x, shares = x[:, : known.shape[1]], []
    for z in filters @ x[: filters.shape[1]]:
        weight = np.sqrt(np.convolve(z**2, np.ones(15), "same"))
        part = regress((z * weight)[None], known * weight)[0]
        share = part @ part / np.sum((z * weight) ** 2)
        chance = min(len(known) * features.RATE / z.size / 2, 0.6)
        shares.append((share - chance) / (1 - chance))
    # Eyes that only leak into a source of the brain do not make it ocular.
    span = known @ x[: scene.n_channels].T
    inside = np.sum(regress(patterns.T, span) ** 2, axis=1) / np.sum(patterns**2, 0)
    return np.interp(shares, SHARES, (0, 1)) * np.interp(inside, (0.15, 0.5), (0, 1))


def propose(rng, raw, band, *eyes, others=0.25):
    """Return the features, patterns and labels of each set that a method scores.

    Those of ICA or deflation are added in the share ``others`` of the scenes.
    Sources on which several versions of the eyes disagree are labelled NaN.
    """
    truths = [
        features.resample(mne.filter.filter_data(x, SFREQ, *band), SFREQ) for x in eyes
    ]
    sets = []

    def label(scene, patterns, filters, modelled=False):
        if not len(filters):
            return np.zeros(0)
        found = np.array([labels_of(scene, patterns, filters, x) for x in truths])
        labels = np.where(np.ptp(found, axis=0) < 0.3, found[0], np.nan)
        sources = features.measure(scene, patterns, filters, modelled)
        sets.append((sources, patterns, labels))
        # Wrong sources are refined too, as they will be in use.
        wrong = 0.2 * (rng.random(labels.size) < 0.15)
        return np.maximum(found.mean(axis=0) * rng.uniform(0.7, 1, labels.size), wrong)

    cleaners = [Wiener(threshold=1.0)]
    if rng.random() < others and len(raw.ch_names) > 3 and raw.times[-1] > 8:
        cleaners.append(
            FastICA(max_iter=30) if rng.random() < 0.45 else Deflation(max_iter=2)
        )
    with mock.patch.object(decision, "probabilities", label):
        for cleaner in cleaners:
            try:
                cleaner.fit(raw)
            except ValueError as error:
                print(f"Passing over a scene: {error}")
    return sets


def quiet():
    mne.set_log_level("error")
    warnings.simplefilter("ignore")


def from_simulation(data, seed):
    quiet()
    rng = np.random.default_rng(seed)
    kind, resting = rng.random(), sorted(data.glob("eegmat/*.edf"))
    background = None
    if kind < 0.3:
        background = still(resting[rng.integers(len(resting))])
    elif kind < 0.45:
        background = still(
            data / ("delta_bursts.mat" if kind < 0.38 else "anaesthesia.edf")
        )
    names, x, leads, eyes = scenes.simulated(rng, data, background)
    return propose(rng, *scenes.as_users_have_it(rng, names, x, leads), eyes)


def from_rest(data, seed):
    quiet()
    rng = np.random.default_rng([seed, 2])
    resting = sorted(data.glob("eegmat/*.edf"))
    background = still(rng.choice(resting)) if rng.random() < 0.35 else None
    names, x, leads, eyes = scenes.without_eyes(rng, background)
    raw, band = scenes.as_users_have_it(rng, names, x, leads)
    return propose(rng, raw, band, eyes, others=0.8)


def from_rem(data, seed):
    """Without blinks or EOG, the eyes are hardest to tell, so there are more such."""
    quiet()
    rng = np.random.default_rng([seed, 4])
    resting = sorted(data.glob("eegmat/*.edf"))
    background = still(rng.choice(resting)) if rng.random() < 0.6 else None
    names, x, leads, eyes = scenes.simulated(rng, data, background, asleep=True)
    return propose(rng, *scenes.as_users_have_it(rng, names, x, leads[:0]), eyes)


def from_sleep(seed):
    quiet()
    rng = np.random.default_rng([seed, 3])
    *signals, eyes = scenes.deep_sleep(rng)
    return propose(rng, *scenes.as_users_have_it(rng, *signals), eyes)


def from_epochs(data, seed):
    quiet()
    rng = np.random.default_rng([seed, 1])
    resting = sorted(data.glob("eegmat/*.edf"))
    background = still(rng.choice(resting))[1] if rng.random() < 0.6 else None
    epochs, eyes = scenes.short_epochs(rng, data, background)
    return propose(rng, epochs, (None, 40), eyes)


def from_person(path, repeats):
    quiet()
    rng, sets = np.random.default_rng([*path.name.encode()]), []
    names, x, eyes, possible = awake(path)
    for _ in range(repeats if len(eyes) else 0):
        n = min(int(SFREQ * rng.choice([4, 60, 60, 120, 240, 240])), x.shape[1])
        cut = slice(start := rng.integers(x.shape[1] - n + 1), start + n)
        raw, band = scenes.as_users_have_it(rng, names, x[:, cut], x[:0, cut])
        sets += propose(rng, raw, band, eyes[:, cut], possible[:, cut])
    return sets


def gather(data, count):
    """Return the sets of sources of each simulated scene, and of each person."""
    children = sorted(data.glob("children/*.mat"))
    people = [path for k, path in enumerate(children) if k % 3 != 2]
    adults = [data / "eegmmidb/S001R05.edf", data / "eeglab/eeglab_data.set"]
    jobs = [delayed(from_simulation)(data, seed) for seed in range(count)]
    jobs += [delayed(from_epochs)(data, seed) for seed in range(count // 2)]
    jobs += [delayed(from_rem)(data, seed) for seed in range(count // 6)]
    jobs += [delayed(from_sleep)(seed) for seed in range(count // 4)]
    jobs += [delayed(from_rest)(data, seed) for seed in range(count // 5)]
    jobs += [delayed(from_person)(path, count // 100) for path in people]
    jobs += [delayed(from_person)(path, count // 40) for path in adults]
    return Parallel(-1, verbose=1)(jobs[::-1])  # the longest first


def fit_network(sources, labels):
    """Fit one hidden layer, and lay it out by feature for `decision.evaluate`."""
    names = list(sources[0])
    x = np.array([[source[name] for name in names] for source in sources], float)
    mean, std, gaps = np.nanmean(x, 0), np.nanstd(x, 0), np.isnan(x).any(axis=0)
    z = np.c_[np.clip(np.nan_to_num((x - mean) / std), -4, 4), np.isnan(x)[:, gaps]]
    weights = np.r_[labels, 1 - labels]  # a doubtful source counts for both classes
    classes, used = np.repeat([1, 0], labels.size), weights > 0
    net = MLPClassifier(
        (HIDDEN,), solver="lbfgs", alpha=PENALTY, max_iter=400, random_state=0
    ).fit(np.r_[z, z][used].astype(np.float32), classes[used], weights[used])
    first = net.coefs_[0]

    def listed(values):
        return np.round(np.float64(values), 3).tolist()

    inputs = {
        name: {
            "mean": listed(mean[k]),
            "std": listed(std[k]),
            "weights": listed(first[k]),
        }
        for k, name in enumerate(names)
    }
    for name, row in zip(np.array(names)[gaps], first[len(names) :], strict=True):
        inputs[name]["if absent"] = listed(row)
    return {
        "features": inputs,
        "bias": listed(net.intercepts_[0]),
        "output": listed(net.coefs_[1][:, 0]),
        "offset": listed(net.intercepts_[1][0]),
    }


def in_context(first, sets):
    parts = (
        decision.with_context(s, decision.evaluate(first, s), p) for s, p, _ in sets
    )
    return [source for part in parts for source in part]


def fit_both(sets):
    labels = np.concatenate([labels for *_, labels in sets])
    first = fit_network([source for sources, *_ in sets for source in sources], labels)
    return [first, fit_network(in_context(first, sets), labels)]


def report(networks, sets):
    """Print how often sources of each probability are ocular."""
    found = decision.evaluate(networks[1], in_context(networks[0], sets))
    labels = np.concatenate([labels for *_, labels in sets])
    edges = [0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1]
    print("probability  sources  ocular")
    for k, low in enumerate(edges[:-1]):
        within = labels[(found >= low) & (found <= edges[k + 1])]
        print(
            f"{low:.2f}-{edges[k + 1]:.2f}  {within.size:9d}  {np.nanmean(within):6.1%}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--scenes", type=int, default=3600)
    parser.add_argument("--cache", help="a folder in which to keep the features")
    parser.add_argument("--check", action="store_true", help="only cross-validate")
    args = parser.parse_args()
    quiet()
    groups = Memory(args.cache, verbose=0).cache(gather)(args.data, args.scenes)
    sets = [one for group in groups for one in group]
    print(f"{sum(len(labels) for *_, labels in sets)} sources")
    if args.check:
        rest = [one for k, group in enumerate(groups) if k % 4 for one in group]
        report(fit_both(rest), [one for group in groups[::4] for one in group])
        return
    text = json.dumps(fit_both(sets), indent=1)
    text = re.sub(r"\[[-\d\s.,e]+\]", lambda row: "".join(row[0].split()), text)
    Path(decision.__file__).with_suffix(".json").write_text(text + "\n")


if __name__ == "__main__":
    main()

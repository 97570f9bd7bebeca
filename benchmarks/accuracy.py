"""Accuracy of any methods, and of what an MNE user would run instead.

    python benchmarks/accuracy.py [METHOD ...] [--data DIR] [--channels N] [--quick]

A METHOD is a name from list_methods(), or mne-regression, mne-ica or iclabel (which
needs the extra "bench"). The tables are printed as reStructuredText.
"""

import argparse
import os
import sys
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import mne
import numpy as np

from mne_eogclean import clean_eog, list_methods, metrics
from mne_eogclean.simulation import simulate_raw

SCENES = {  # blinks a minute, saccades a second
    "rest": (15, 0.3),
    "viewing": (15, 2.5),
    "no blinks": (0, 1.0),
    "clean": (0, 0),
}
CAPS = {
    1: {"ch_names": ["Fp1"]},
    4: {"ch_names": ["Fp1", "Fp2", "T7", "T8"]},
    19: {},
    32: {"montage": "biosemi32"},
    128: {"montage": "biosemi128"},
}
RECORDINGS = {  # docs/methods/ocular.rst says where these come from
    "eeglab": "eeglab/eeglab_data.set",
    "physionet": "eegmmidb/S001R03.edf",
    "graz": "graz_layout_raw.fif",
    "paced": "paced_blinks_raw.fif",
    "muse": "muse_raw.fif",
}
FIRST_SEED = 1000  # apart from the seeds of the tests
CEILING = 40.0  # dB; what data that rightly come back unchanged score
MOST_COMPONENTS = 30


def fit_ica(raw, decim=None):
    """Fit extended infomax after a 1 Hz high-pass, as the manuals advise."""
    raw = raw.copy().pick("eeg").filter(1.0, None)
    count = min(np.linalg.matrix_rank(raw.get_data(), rtol=1e-6), MOST_COMPONENTS)
    params = {"ortho": False, "extended": True}
    ica = mne.preprocessing.ICA(int(count), method="picard", fit_params=params, rng=0)
    return ica.fit(raw, decim=decim)


def mne_regression(raw):
    if "eog" not in raw:
        raise ValueError("it needs EOG channels")
    raw = raw.copy().set_eeg_reference([])
    return mne.preprocessing.EOGRegression(picks="eeg").fit(raw).apply(raw)


def mne_ica(raw, decim=None):
    ica, names = fit_ica(raw, decim), None
    if "eog" not in raw:  # a user would name the four electrodes nearest the eyes
        front = np.argsort([-channel["loc"][1] for channel in raw.info["chs"]])[:4]
        names = [raw.ch_names[i] for i in front]
    ica.exclude, _ = ica.find_bads_eog(raw, ch_name=names)
    return ica.apply(raw.copy())


def iclabel(raw):
    """ICLabel needs the average reference; its sources are taken from the original."""
    from mne_icalabel import label_components

    average = raw.copy().pick("eeg").set_eeg_reference("average")
    ica = fit_ica(average)
    eyes = np.array(label_components(average, ica, "iclabel")["labels"]) == "eye blink"
    sources = ica.get_sources(average).get_data()
    patterns = np.linalg.lstsq(sources.T, raw.get_data("eeg").T)[0].T
    artifact = patterns[:, eyes] @ sources[eyes]
    return raw.copy().apply_function(lambda x: x - artifact, "eeg", channel_wise=False)


PEERS = {
    "nothing": lambda raw: raw,
    "mne-regression": mne_regression,
    "mne-ica": mne_ica,
    "iclabel": iclabel,
}


def simulations(channels, seeds, duration):
    """Return the recordings and truths of each scene, with EOG and without."""
    return {
        f"{scene}{'' if eog else ', no EOG'}": [
            simulate_raw(
                **CAPS[channels],
                duration=duration,
                blink_rate=blinks,
                saccade_rate=saccades,
                eog=eog,
                random_state=FIRST_SEED + k,
            )
            for k in range(seeds)
        ]
        for eog in (True, False)
        for scene, (blinks, saccades) in SCENES.items()
    }


def read_recording(path):
    """Prepare a recording as the peers need it: types, positions, 0.5 to 40 Hz."""
    raw = mne.io.read_raw(path, preload=True)
    raw.rename_channels(lambda name: name.rstrip("."))
    leads = [name for name in raw.ch_names if name.upper().startswith("EOG")]
    raw.set_channel_types(dict.fromkeys(leads, "eog")).pick(["eeg", "eog"])
    raw.set_montage("colin27_1005", match_case=False, on_missing="ignore")
    return raw.filter(0.5, 40.0, picks="all")


def mean_snr(clean, pairs):
    values = [min(metrics.snr(clean(raw), truth), CEILING) for raw, truth in pairs]
    return f"{np.mean(values):.1f}"


def left_changed_kept(clean, raw):
    after = clean(raw)

    def clean_once(inst):
        return after if np.array_equal(inst.get_data(), raw.get_data()) else clean(inst)

    values = (
        metrics.blink_residual(raw, after),
        metrics.quiet_change(raw, after),
        metrics.signal_survival(raw, clean_once),
    )
    return " / ".join(f"{100 * value:.0f}" for value in values)


def print_table(title, cleaners, cases, score):
    """Print a row for each method as it is scored; a dash where it refuses."""
    header = ", ".join(f'"{name}"' for name in ["method", *cases])
    print(f".. csv-table:: {title}\n   :header: {header}\n")
    for name, clean in cleaners.items():
        cells = []
        for label, case in cases.items():
            try:
                cells.append(score(clean, case))
            except (ValueError, RuntimeError) as error:
                if name == "auto":
                    raise
                print(f"[{name}, {label}] {error}"[:120], file=sys.stderr)
                cells.append("–")
        print(f"   {name}, {', '.join(cells)}", flush=True)
    print()


def main():
    ours = [name for name in list_methods() if name != "wiener"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", help="by default, all and the peers")
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("MNE_EOGCLEAN_DATA") or None,
        help="the folder of public recordings; by default $MNE_EOGCLEAN_DATA",
    )
    parser.add_argument("--channels", type=int, choices=CAPS, default=19)
    parser.add_argument("--seeds", type=int, default=3, help="simulations of a scene")
    parser.add_argument("--only", choices=["simulated", "recorded"])
    parser.add_argument(
        "--quick", action="store_true", help="one short simulation each"
    )
    args = parser.parse_args()
    peers = [name for name in PEERS if name != "iclabel" or find_spec("mne_icalabel")]
    default = ["nothing", "mne-regression", "auto"] if args.quick else [*peers, *ours]
    known = PEERS | {name: partial(clean_eog, method=name) for name in list_methods()}
    if unknown := sorted(set(args.methods) - {*peers, *list_methods()}):
        parser.error(f"cannot run {unknown}; choose from {[*peers, *ours]}")
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")
    cleaners = {name: known[name] for name in args.methods or default}
    mne.set_log_level("error")
    warnings.simplefilter("ignore")

    if args.only != "recorded":
        size = (1, 40.0) if args.quick else (args.seeds, 120.0)
        title = f"SNR in dB, {args.channels} simulated channels"
        print_table(title, cleaners, simulations(args.channels, *size), mean_snr)
    if args.only != "simulated":
        cases = {
            name: read_recording(args.data / file)
            for name, file in RECORDINGS.items()
            if args.data and (args.data / file).exists()
        }
        if cases:
            print_table("Left / changed / kept, %", cleaners, cases, left_changed_kept)
        else:
            print("No public recordings found: pass --data.", file=sys.stderr)


if __name__ == "__main__":
    main()

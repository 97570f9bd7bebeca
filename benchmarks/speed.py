"""Time and memory of every method, as ratios to peers in the same run.

    python benchmarks/speed.py [METHOD ...] [--quick] [--no-ica]
    python benchmarks/speed.py [METHOD ...] --against FOLDER

The recording is simulated: 64 EEG and 2 EOG channels, 10 minutes at 500 Hz. Run this
while the machine does nothing else. FOLDER is a checkout of another version, which is
timed in turns with this one.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import mne
import numpy as np
import padasip

from mne_eogclean import LMS, RLS, Wiener, clean_eog, list_methods
from mne_eogclean.simulation import simulate_raw

PADASIP_SAMPLES = 20_000  # of one channel; its cost is the same for every sample
CHUNK = 0.02  # s


def seconds(call, budget=3.0):
    """Return the median time of a call, after one to warm up if it is quick."""
    times = []
    while len(times) < 2 or (sum(times[1:]) < budget and len(times) < 12):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
        if times[0] > 10:
            return times[0]
    return float(np.median(times[1:]))


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def mne_regression(raw):
    return mne.preprocessing.EOGRegression(picks="eeg").fit(raw).apply(raw)


def mne_ica(raw):
    """Fit as much as our Infomax does: 30 components of five decimated minutes."""
    params = {"ortho": False, "extended": True}
    ica = mne.preprocessing.ICA(30, method="picard", fit_params=params, rng=0)
    part = raw.copy().crop(0, min(300, raw.times[-1])).filter(1, 30)
    ica.fit(part, picks="eeg", decim=6)
    ica.exclude = ica.find_bads_eog(part)[0]
    return ica.apply(raw.copy())


def padasip_seconds(raw, kind):
    """Return what padasip would take for all samples of all channels."""
    x = raw.get_data(stop=PADASIP_SAMPLES) * 1e6
    taps = np.hstack([padasip.input_from_history(ref, 3) for ref in x[-2:]])
    make = partial(kind, 6, mu=1e-8 if kind is padasip.filters.FilterLMS else 0.9999)
    each = seconds(lambda: make(w="zeros").run(x[0, 2:], taps), 1.0) / len(taps)
    return each * raw.n_times * (len(x) - 2)


def offline(raw, methods, with_ica):
    size = raw.n_times * len(raw.ch_names) * 8
    regression = seconds(partial(mne_regression, raw))
    ica = seconds(partial(mne_ica, raw)) if with_ica else np.nan
    lms = padasip_seconds(raw, padasip.filters.FilterLMS)
    rls = padasip_seconds(raw, padasip.filters.FilterRLS)
    print(
        f"raw.copy() {seconds(raw.copy):.3f} s, MNE regression {regression:.3f} s, "
        f"MNE picard ICA {ica:.1f} s, padasip LMS {lms:.0f} s and RLS {rls:.0f} s\n"
    )
    print("method      seconds  /regression   ICA/  padasip/  realtime/  memory  10x")
    tenth = raw.copy().crop(0, raw.times[-1] / 10)
    for method in methods:
        call = partial(clean_eog, raw, method)
        took = seconds(call)
        peer = {"lms": lms, "rls": rls, "hinf": rls}.get(method, np.nan)
        growth = took / seconds(partial(clean_eog, tenth, method), 1.0)
        row = (
            f"{method:11}{took:8.3f}{took / regression:13.2f}{ica / took:7.1f}"
            f"{peer / took:10.0f}{raw.times[-1] / took:11.0f}"
            f"{peak_bytes(call) / size:8.2f}{growth:5.1f}"
        )
        print(row.replace("nan", "  -"), flush=True)


def cut_up(raw, methods):
    """Compare 2,000 epochs of 0.3 s, and a break every two seconds, with the Raw."""
    print("\nmethod      epochs / Raw   breaks / Raw")
    epochs = mne.make_fixed_length_epochs(raw, 0.3, preload=True)
    onsets = np.arange(2.0, raw.times[-1] - 2, 2.0)
    onsets += np.random.default_rng(0).uniform(-0.5, 0.5, onsets.size)
    broken = raw.copy().set_annotations(mne.Annotations(onsets, 0, "BAD boundary"))
    for method in [name for name in methods if name in ("lms", "auto")]:
        whole, *parts = (
            seconds(partial(clean_eog, inst, method)) for inst in (raw, epochs, broken)
        )
        print(f"{method:11}{parts[0] / whole:13.2f}{parts[1] / whole:15.2f}")


def against(folder, methods, turns=5):
    """Time this version and another, each in processes of its own."""
    command = [sys.executable, __file__, "--only-seconds", *methods]
    roots, times = [Path(__file__).parents[1], folder], [[], []]
    for _ in range(turns):
        for root, own in zip(roots, times, strict=True):
            env = os.environ | {"PYTHONPATH": str(root)}
            own.append(json.loads(subprocess.check_output(command, env=env)))
    print("method      this, s  other, s  ratio")
    for method, ours, theirs in zip(methods, *np.median(times, axis=1), strict=True):
        print(f"{method:11}{ours:8.3f}{theirs:10.3f}{ours / theirs:7.2f}")


def night():
    """Compare eight hours of a sleep montage with 48 minutes."""
    print("\nminutes  seconds  memory (auto; 6 EEG and 2 EOG channels at 200 Hz)")
    names = ["F3", "F4", "C3", "C4", "O1", "O2"]
    part, _ = simulate_raw(ch_names=names, duration=48 * 60, sfreq=200)
    for count in (1, 10):
        x = np.hstack([part.get_data()[:, :: (-1) ** k] for k in range(count)])
        call = partial(clean_eog, mne.io.RawArray(x, part.info))
        print(f"{48 * count:7}{seconds(call):9.2f}{peak_bytes(call) / x.nbytes:8.2f}")


def online(raw):
    print("\nstream   first chunk   median   99th percentile (% of 20 ms)   growth, kB")
    data, n = raw.get_data(), int(CHUNK * raw.info["sfreq"])
    chunks = np.split(
        data[:, : min(data.shape[1] // n, 6000) * n], range(n, 6000 * n, n), 1
    )
    chunks = [chunk for chunk in chunks if chunk.size]
    for cleaner in (LMS(), RLS(), Wiener()):
        stream, times = cleaner.fit(raw).stream(), []
        for chunk in chunks:
            start = time.perf_counter()
            stream.process(chunk)
            times.append(100 * (time.perf_counter() - start) / CHUNK)
        tracemalloc.start()
        held = []
        for half in (chunks[:500], chunks[500:]):
            for chunk in half:
                stream.process(chunk)
            held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        print(
            f"{type(cleaner).__name__:9}{times[0]:11.2f}{np.median(times):9.2f}"
            f"{np.percentile(times, 99):18.2f}{(held[1] - held[0]) / 1e3:26.1f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "methods", nargs="*", default=[m for m in list_methods() if m != "wiener"]
    )
    parser.add_argument("--quick", action="store_true", help="100 s of data, no ICA")
    parser.add_argument("--no-ica", action="store_true", help="skip the slowest peer")
    parser.add_argument("--against", type=Path, help="a checkout of another version")
    parser.add_argument("--only-seconds", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.against:
        against(args.against, args.methods)
        return
    mne.set_log_level("error")
    warnings.filterwarnings("ignore", "Picard did not converge")
    raw, _ = simulate_raw("biosemi64", duration=100 if args.quick else 600, sfreq=500)
    raw.set_eeg_reference([])  # which MNE's regression asks for
    if args.only_seconds:
        print([seconds(partial(clean_eog, raw, method)) for method in args.methods])
        return
    offline(raw, args.methods, not (args.quick or args.no_ica))
    online(raw)
    if not args.quick:
        cut_up(raw, args.methods)
        night()


if __name__ == "__main__":
    main()

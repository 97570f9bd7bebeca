"""Streams with failing electrodes, without calibration, and with refitting.

    python benchmarks/stream.py [faults] [learning] [hour] [timing]

All are simulations of 19 EEG and 2 EOG channels, and of 64 and 2 for the timing.
"""

import argparse
import time
import tracemalloc
import warnings
from functools import partial

import mne
import numpy as np
from scipy import signal

from mne_eogclean import RLS, CleaningWarning, FastICA, Wiener
from mne_eogclean.simulation import simulate_raw

SFREQ, SEEDS = 250, range(100, 104)
MINUTE = 60 * SFREQ
CHUNK = 0.02  # s


def run(stream, x):
    """Return the cleaned signal, in line with the input."""
    padded = np.pad(x, ((0, 0), (0, stream.delay)), "edge")
    return stream.process(padded)[:, stream.delay :]


def snr(cleaned, truth, start, without=None):
    """Return brain power over error power in dB, from a sample on."""
    rows = [i for i in range(19) if i != without]
    truth, cleaned = truth[rows, start:], cleaned[rows, start:]
    return 10 * np.log10(np.sum(truth**2) / np.sum((cleaned - truth) ** 2))


def fault(kind, n, rng):
    """Return ``n`` samples of what a failing electrode adds, in volts."""
    t = np.arange(n) / SFREQ
    return {
        "random walk": 20e-6 * rng.standard_normal(n).cumsum(),
        "NaN": np.full(n, np.nan),
        "pop": 5e-3 * np.minimum(t / 0.05, 1) * np.exp(-t / 0.5),
    }[kind]


def faults():
    """Score the other channels from 1 s after the onset of a fault."""
    cases = [("O1", "random walk"), ("Fp1", "pop")]
    cases += [("VEOG", kind) for kind in ("random walk", "NaN", "pop")]
    print("channel, fault, auto, rls, fastica; with the fault / bad at fit")
    table = np.zeros((len(cases), 3, 2))
    for seed in SEEDS:
        raw, truth = simulate_raw(duration=120, random_state=seed)
        live, truth = raw.get_data(start=MINUTE), truth.get_data(start=MINUTE)
        raw.crop(0, 60)
        for j, kind in enumerate((Wiener, RLS, FastICA)):
            fits = {}
            for name in (None, "O1", "Fp1", "VEOG"):
                raw.info["bads"] = [name] if name else []
                fits[name] = kind().fit(raw)
            for i, (name, what) in enumerate(cases):
                x, row = live.copy(), raw.ch_names.index(name)
                x[row, 10 * SFREQ :] += fault(
                    what, 50 * SFREQ, np.random.default_rng(seed)
                )
                for k, fit in enumerate((fits[None], fits[name])):
                    table[i, j, k] += snr(run(fit.stream(), x), truth, 11 * SFREQ, row)
    for case, row in zip(cases, table / len(SEEDS), strict=True):
        print(*case, *(f"{a:.1f} / {b:.1f}" for a, b in row), sep=", ")


def learning():
    """Score each of four minutes. After two, the patterns change by a fifth."""
    print("start, refit, SNR in each minute")
    starts = [(True, None), (True, 20), (False, None), (False, 20)]
    table = np.zeros((len(starts), 4))
    for seed in SEEDS:
        raw, truth = simulate_raw(duration=300, random_state=seed)
        x, truth = raw.get_data(start=MINUTE), truth.get_data(start=MINUTE)
        change = 0.2 * np.random.default_rng(seed).choice([-1, 1], (len(x), 1))
        x[:, 2 * MINUTE :] += change * (x - truth)[:, 2 * MINUTE :]
        cleaner = Wiener().fit(raw.crop(0, 60))
        for row, (calibrated, refit) in zip(table, starts, strict=True):
            out = run(cleaner.stream(None if calibrated else raw.info, refit=refit), x)
            pairs = zip(np.split(out, 4, 1), np.split(truth, 4, 1), strict=True)
            row += [snr(*pair, 0) for pair in pairs]
    for (calibrated, refit), row in zip(starts, table / len(SEEDS), strict=True):
        start = "calibrated" if calibrated else "from an Info"
        print(start, refit, *(f"{value:.1f}" for value in row), sep=", ")


def hour():
    """Stream an hour with refits, and in each minute a fault of up to 25 s."""
    print("minute, memory in MB, SNR with faults, SNR without")
    raw, truth = simulate_raw(duration=300)
    stream, rng = Wiener().stream(raw.info, refit=60), np.random.default_rng(0)
    tidy, scores = Wiener().fit(raw).stream(), []
    tracemalloc.start()
    for minute in range(60):
        part = {"start": minute % 5 * MINUTE, "stop": (minute % 5 + 1) * MINUTE}
        x, true = raw.get_data(**part), truth.get_data(**part)[:, : -stream.delay]
        row, (start, n) = rng.integers(len(x)), rng.integers(SFREQ, 25 * SFREQ, 2)
        outs = [tidy.process(x)]
        kind = rng.choice(["random walk", "NaN", "pop"])
        x[row, start : start + n] += fault(kind, n, rng)
        outs.append(np.hstack([*map(stream.process, np.split(x, 120, axis=1))]))
        scores.append([snr(y[:, stream.delay :], true, 0, row) for y in outs[::-1]])
        if minute % 10 == 9:
            held = tracemalloc.get_traced_memory()[0] / 1e6
            values = held, *np.mean(scores[-10:], axis=0)
            print(minute + 1, *(f"{value:.1f}" for value in values), sep=", ")
    tracemalloc.stop()


def timing():
    """Feed a minute at its real rate, with one channel failing.

    Between chunks runs SciPy's band-pass, whose tail shows the machine's own pauses.
    """
    print("start, work, clock: median, 99th percentile, most (% of a chunk of 20 ms)")
    raw, _ = simulate_raw("biosemi64", duration=60, sfreq=2 * SFREQ)
    x, cleaner = raw.get_data(), Wiener().fit(raw)
    x[5] += fault("random walk", x.shape[1], np.random.default_rng(0))
    sos = signal.butter(4, [1, 40], "band", fs=2 * SFREQ, output="sos")
    peer = partial(signal.sosfilt, sos, zi=np.zeros((len(sos), len(x), 2)))
    for name, info in (("calibrated", None), ("from an Info", raw.info)):
        works = {"auto": cleaner.stream(info).process, "sosfilt": peer}
        times, begin = {work: [] for work in works}, time.perf_counter()
        for k, chunk in enumerate(np.split(x, round(60 / CHUNK), axis=1)):
            for half, (work, call) in enumerate(works.items()):
                time.sleep(max(begin + (k + half / 2) * CHUNK - time.perf_counter(), 0))
                before = np.array([time.thread_time(), time.perf_counter()])
                call(chunk)
                times[work].append([time.thread_time(), time.perf_counter()] - before)
        for work, seconds in times.items():
            shares = np.percentile(seconds, [50, 99, 100], axis=0).T * 100 / CHUNK
            for clock, row in zip(("CPU", "wall"), shares, strict=True):
                print(name, work, clock, *(f"{value:.1f}" for value in row), sep=", ")


def main():
    parts = {part.__name__: part for part in (faults, learning, hour, timing)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    mne.set_log_level("error")
    warnings.simplefilter("ignore", CleaningWarning)
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()

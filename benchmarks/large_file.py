"""Clean a recording that is larger than the memory allowed, from the command line.

    python benchmarks/large_file.py [--gigabytes 4] [--limit 1.5] [--folder DIR]

The limit is that of ``ulimit -d``, which needs Linux. The files take twice the
recording's size on disk, and are deleted afterwards.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np

from mne_eogclean.metrics import snr
from mne_eogclean.simulation import simulate_raw


def write_repeats(raw, gigabytes, folder):
    """Write a recording that repeats a short one; return it, unloaded."""
    x = raw.get_data()
    repeats = int(np.ceil(gigabytes * 1e9 / x.nbytes))
    scratch, path = folder / "scratch", folder / "long_raw.fif"
    data = np.memmap(scratch, float, "w+", shape=(len(x), repeats * x.shape[1]))
    for part in np.split(data, repeats, axis=1):
        part[:] = x
    mne.io.RawArray(data, raw.info).save(path)
    scratch.unlink()
    return mne.io.read_raw(path)


def clean(path, method, folder, limit):
    """Run the command under the limit; return its wall time and CPU time."""

    def cpu():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    limited = ["sh", "-c", f'ulimit -d {int(limit * 1e9 / 1024)} && exec "$@"', "sh"]
    command = [sys.executable, "-m", "mne_eogclean", "clean", path, "-o", folder, "-q"]
    started, used = time.perf_counter(), cpu()
    subprocess.run([*limited, *command, "--method", method], check=True)
    return time.perf_counter() - started, cpu() - used


def last_repeat(path, like):
    long = mne.io.read_raw(path)
    return mne.io.RawArray(long.get_data(start=long.n_times - like.n_times), like.info)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=4.0, help="size as float64")
    parser.add_argument("--limit", type=float, default=1.5, help="memory allowed, GB")
    parser.add_argument("--methods", nargs="+", default=["lms", "auto"])
    parser.add_argument("--folder", default=".", help="where to put the files")
    args = parser.parse_args()
    if shutil.disk_usage(args.folder).free < 2.2e9 * args.gigabytes:
        sys.exit(f"This needs {2.2 * args.gigabytes:.0f} GB free in {args.folder}.")
    mne.set_log_level("warning")
    raw, truth = simulate_raw("biosemi64", duration=120, sfreq=1000)
    with tempfile.TemporaryDirectory(dir=args.folder) as name:
        long = write_repeats(raw, args.gigabytes, Path(name))
        size = 8 * len(long.ch_names) * int(long.n_times) / 1e9
        print(
            f"{len(long.ch_names)} channels, {long.duration / 60:.0f} min at 1 kHz: "
            f"{size:.2f} GB under a limit of {args.limit} GB. "
            f"SNR before: {snr(raw, truth):.1f} dB",
            flush=True,
        )
        for method in args.methods:
            folder = Path(name, method)
            wall, cpu = clean(long.filenames[0], method, folder, args.limit)
            ratio = snr(last_repeat(folder / "long_eogclean_raw.fif", raw), truth)
            print(
                f"{method:6}{wall:5.0f} s, {cpu:4.0f} s of CPU; "
                f"SNR in the last two minutes: {ratio:.1f} dB",
                flush=True,
            )
            shutil.rmtree(folder)


if __name__ == "__main__":
    main()

"""The demo: simulate a recording, clean it, and show what was removed."""

from pathlib import Path

import mne

from ._clean import clean_eog
from .batch.remedies import as_flags
from .metrics import snr
from .report import Assessment
from .simulation import simulate_raw
from .viz.channels import removed_rms
from .viz.figure import new_figure
from .viz.traces import draw_traces


def run_demo(output: Path, method: str = "auto") -> None:
    """Print what ``method`` removes from a simulation, and draw it in ``output``."""
    raw, truth = simulate_raw(duration=120)
    counts = truth.annotations.count()
    n_eeg = len(mne.pick_types(raw.info, eeg=True))
    print(
        f"Simulated {raw.duration:.0f} s of {n_eeg}-channel EEG with "
        f"{counts['blink']} blinks and {counts['saccade']} saccades.\n"
        f"Cleaning with clean_eog(raw, method={method!r}).\nThe first call after "
        "installation compiles code, which takes a few seconds.\n",
        flush=True,
    )
    with mne.use_log_level("warning"):
        cleaned = clean_eog(raw, method)
        assessment = Assessment(raw, cleaned)
        pair = assessment.pair
        snr_before, snr_after = snr(raw, truth), snr(cleaned, truth)
    removed = 1e6 * removed_rms(pair)  # µV
    most, least = removed.argmax(), removed.argmin()
    lines = assessment.findings() | {
        "Removed": f"from {removed[most]:.1f} µV RMS at {pair.ch_names[most]} to "
        f"{removed[least]:.1f} µV at {pair.ch_names[least]}",
        "True EEG over error": f"{snr_before:.1f} dB before, {snr_after:.1f} dB after",
    }
    width = max(map(len, lines))
    for name, text in lines.items():
        print(f"  {name:{width}}  {text}")
    for concern in assessment.concerns:
        print(f"\nNote: {as_flags(concern.text)}")

    figure = new_figure(window=False)
    draw_traces(figure, pair)
    output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(output, dpi=120)
    print(f"\nBefore and after: {output.resolve()}")

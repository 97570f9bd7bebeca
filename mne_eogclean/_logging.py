"""Warnings and progress, both governed by MNE's log level."""

import logging
from collections.abc import Sequence
from typing import Any

import mne
from tqdm import tqdm

PATIENCE = 2.0  # s before a progress bar appears


def warn(message: str) -> None:
    """Emit a RuntimeWarning that points at the caller's code."""
    mne.utils.warn(message, ignore_namespaces=("mne", "mne_eogclean"))


def progress(total: int, label: str) -> Any:
    """Return a bar that appears only once the work has proved long."""
    return tqdm(
        total=total,
        desc=label,
        delay=PATIENCE,
        bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
        disable=not mne.utils.logger.isEnabledFor(logging.INFO),
    )


def listed(names: Sequence[str], most: int = 8) -> str:
    """Join names for a message, shortening a long list."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more

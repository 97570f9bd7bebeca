"""Measures of how much artifact a cleaning left, and how much harm it did."""

from .events import find_ocular_events, ocular_events_table, ocular_metadata
from .harm import band_power_change, quiet_change, signal_survival
from .published import (
    ActiveEnergy,
    active_energy,
    cross_correlation,
    klados_per,
    spectra,
)
from .residual import Scores, blink_average, blink_residual, evaluate
from .truth import SeparationScores, bss_eval, residual_variance, snr

__all__ = [
    "ActiveEnergy",
    "Scores",
    "SeparationScores",
    "active_energy",
    "band_power_change",
    "blink_average",
    "blink_residual",
    "bss_eval",
    "cross_correlation",
    "evaluate",
    "find_ocular_events",
    "klados_per",
    "ocular_events_table",
    "ocular_metadata",
    "quiet_change",
    "residual_variance",
    "signal_survival",
    "snr",
    "spectra",
]

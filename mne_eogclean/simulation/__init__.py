"""Recordings with a known truth, for testing and comparing methods."""

from ._phlypo import simulate_phlypo
from ._raw import simulate_raw
from ._sameni import simulate_sameni

__all__ = ["simulate_phlypo", "simulate_raw", "simulate_sameni"]

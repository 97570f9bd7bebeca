"""Recordings with a known truth, for testing and comparing methods."""

from ._raw import simulate_raw

__all__ = ["simulate_raw"]

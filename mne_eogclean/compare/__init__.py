"""Run several methods on the same recordings, and rank them."""

from ._result import Comparison
from ._run import compare_methods

__all__ = ["Comparison", "compare_methods"]

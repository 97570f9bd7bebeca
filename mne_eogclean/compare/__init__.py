"""Run several methods on the same recordings, and rank them."""

from ._result import Anova, Comparison
from ._run import compare_methods

__all__ = ["Anova", "Comparison", "compare_methods"]

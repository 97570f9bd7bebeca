"""The least-mean-squares filter."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from .._checks import check_number
from .._docs import fill_doc
from .._typing import Array, Mask
from ..cleaner.adaptive import ADJUSTABLE, PUBLISHED, AdaptiveFilter, Gains
from ..kernels.adaptive import lms_gains


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class LMS(AdaptiveFilter):
    """Cancel the ocular references with a least-mean-squares adaptive filter.

    This is Table 1 of Klados et al. (2009). Unless it is ``literal``, the step is
    bounded so that no blink can make it diverge.

    Parameters
    ----------
    order : int
        The number of taps for each reference.
    step : float
        The step size μ. In relative units it is the rate of adaptation: the weights
        follow a change in about ``1 / step`` seconds.
    %(adaptive_params)s
    %(paper_params)s

    Attributes
    ----------
    %(adaptive_attributes)s
    """

    step: float = 0.02

    _a_posteriori = False
    _adjustable = (*ADJUSTABLE, "step")

    @classmethod
    @fill_doc
    def as_published(cls, **params: Any) -> Self:
        """Return the filter of Klados et al. (2009): 3 taps, and μ = 1e-6.

        %(as_published)s
        """
        return cls(step=1e-6, **PUBLISHED).set_params(**params)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("step", self.step, 0.0, above=True)

    def _gains(self, rate: float, units: Array) -> Gains:
        order, to_go = self.weights_.shape[2], np.zeros(1)
        if self.units == "published":
            energy = 1 / (self.step * units**2)
        elif self._calibrated_:
            # The floor keeps the step small where the fit saw no ocular activity.
            energy = order * np.maximum(np.diag(self._gram_), rate) / self.step
        else:
            energy, to_go[0] = np.full(units.size, 0.1 * rate), rate / self.step
        if self.literal and not to_go[0]:
            return partial(_unbounded, energy)
        return partial(lms_gains, order=order, energy=energy, to_go=to_go)


def _unbounded(energy: Array, lines: Array, sample_weight: Array, _: Mask) -> Array:
    return lines * sample_weight[:, None] / energy

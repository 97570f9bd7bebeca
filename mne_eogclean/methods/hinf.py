"""The time-varying H-infinity filter."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from .._checks import check_number
from .._docs import fill_doc
from .._typing import Array
from ..cleaner.adaptive import ADJUSTABLE, PUBLISHED, AdaptiveFilter, Gains
from ..kernels.adaptive import riccati_gains


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class HInfinity(AdaptiveFilter):
    """Cancel the ocular references with a time-varying H-infinity adaptive filter.

    This is Table 3 of Klados et al. (2009), in a form that needs no matrix inverse.

    Parameters
    ----------
    order : int
        The number of taps for each reference.
    eta : float
        The weights' initial variance: P(0) = ηI.
    rho : float
        How fast the weights may wander: the variance ρI that is added to P each second
        (in published units, each sample).
    epsilon : float
        The bound ε on the error's gain. Towards infinity this is a Kalman filter.
    %(adaptive_params)s
    %(paper_params)s

    Attributes
    ----------
    %(adaptive_attributes)s
    """

    eta: float = 1.0
    rho: float = 1e-4
    epsilon: float = 1.5

    _adjustable = (*ADJUSTABLE, "eta", "rho", "epsilon")

    @classmethod
    @fill_doc
    def as_published(cls, **params: Any) -> Self:
        """Return the filter of Klados et al. (2009): η = 0.005, ρ = 1e-5, ε = 1.5.

        %(as_published)s
        """
        return cls(eta=0.005, rho=1e-5, **PUBLISHED).set_params(**params)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("eta", self.eta, 1e-12, 1e8)
        check_number("rho", self.rho, 0.0, 1e8)
        check_number("epsilon", self.epsilon, 1.0, above=True)

    def _gains(self, rate: float, units: Array) -> Gains:
        # A second's worth of samples weighs as one observation.
        initial, drift = self.eta * units**2 / rate, self.rho * units**2 / rate**2
        p, c = self._first_covariance(initial), 1 - float(self.epsilon) ** -2
        rest: Any = {"forgetting": 1.0, "most": 1e100, "bounded": not self.literal}
        return partial(riccati_gains, initial=p.copy(), p=p, c=c, drift=drift, **rest)

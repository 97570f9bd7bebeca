"""The recursive-least-squares filter."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Self

import numpy as np

from .._checks import check_choice, check_number
from .._docs import fill_doc
from .._typing import Array
from ..cleaner.adaptive import ADJUSTABLE, PUBLISHED, AdaptiveFilter, Gains
from ..kernels.adaptive import riccati_gains

_PAPERS: dict[str, dict[str, Any]] = {
    "klados": {"order": 4, "forgetting": 0.9999},
    "shooshtari": {"order": 6, "forgetting": 1.0, "lowpass": None},
}


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class RLS(AdaptiveFilter):
    """Cancel the ocular references with a recursive-least-squares adaptive filter.

    This is Table 2 of Klados et al. (2009), and the canceller of Shooshtari et al.
    (2006).

    Parameters
    ----------
    order : int
        The number of taps for each reference.
    forgetting : float
        The forgetting factor λ: the weight that the past keeps after one second (in
        published units, after one sample). With 1, nothing is forgotten.
    sigma : float
        The inverse of the weights' initial variance: P(0) = I / σ.
    %(adaptive_params)s
    %(paper_params)s

    Attributes
    ----------
    %(adaptive_attributes)s
    """

    forgetting: float = 0.995
    sigma: float = 0.1

    _adjustable = (*ADJUSTABLE, "forgetting", "sigma")

    @classmethod
    def as_published(
        cls, paper: Literal["klados", "shooshtari"] = "klados", **params: Any
    ) -> Self:
        """Return the filter of one of the two papers.

        Parameters
        ----------
        paper : "klados" | "shooshtari"
            Klados et al. (2009) use p + 1 = 4 taps and λ = 0.9999. Shooshtari et al.
            (2006) use 6 taps, no forgetting and unfiltered references.
        **params : dict
            Parameters to set on top of the paper's.

        Returns
        -------
        cleaner : instance of RLS
            The unfitted cleaner.
        """
        check_choice("paper", paper, _PAPERS)
        return cls(sigma=0.01, **PUBLISHED, **_PAPERS[paper]).set_params(**params)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("forgetting", self.forgetting, 0.0, 1.0, above=True)
        check_number("sigma", self.sigma, 1e-8, 1e12)

    def _gains(self, rate: float, units: Array) -> Gains:
        initial = units**2 / (self.sigma * rate)
        p = self._first_covariance(initial)
        most = 1e100 if self.literal else 10 * initial.max()
        forgetting = float(self.forgetting ** (1 / rate))
        rest: Any = {"drift": np.zeros(len(p)), "most": most, "bounded": True}
        return partial(
            riccati_gains, initial=p.copy(), p=p, forgetting=forgetting, c=1.0, **rest
        )

"""Second-order blind identification."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from .._checks import check_number
from .._docs import fill_doc
from .._typing import Array
from ..cleaner.ica import AS_PUBLISHED, ICACleaner
from ..kernels.diagonalise import joint_diagonalise, lagged_covariances

_MOST_LAGS = 1000


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class SOBI(ICACleaner):
    """Remove the ocular components of a second-order blind identification.

    SOBI diagonalises lagged covariances, so it separates sources whose spectra differ.
    By default, components are selected by their fractal dimension. See :ref:`ica`.

    Parameters
    ----------
    %(ica_params)s
    max_lag : float
        The longest lag, in seconds; at most 2.
    n_lags : int | None
        If given, it replaces ``max_lag``: the number of lags, up to 1000, in samples
        of the decomposed copy, which keeps the data's rate if ``lowpass`` is None.
    %(paper_params)s

    Attributes
    ----------
    %(ica_attributes)s
    """

    select: str | Sequence[int] = "fractal"
    max_lag: float = 0.15
    n_lags: int | None = None

    @classmethod
    @fill_doc
    def as_published(cls, **params: Any) -> Self:
        """Set the cleaner up as in Klados et al.: 100 lags, and the fractal rule.

        That rule alone always removes something, even from clean EEG. It takes drift
        for eyes, so data that lack the paper's high-pass are decomposed after one.

        %(as_published)s
        """
        own: dict[str, Any] = {"n_lags": 100, "highpass": 0.5}
        return cls(**AS_PUBLISHED | own | params)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("max_lag", self.max_lag, 0, 2, above=True)
        check_number("n_lags", self.n_lags, 1, _MOST_LAGS, integer=True, optional=True)

    def _unmix(self, white: list[Array], sfreq: float) -> tuple[Array, int]:
        n_lags = self.n_lags or max(round(self.max_lag * sfreq), 1)
        if n_lags > _MOST_LAGS:
            raise ValueError(
                f"max_lag={self.max_lag:g} means {n_lags} lags at {sfreq:g} Hz; the "
                f"limit is {_MOST_LAGS}. Shorten it, or set lowpass to lower the rate."
            )
        return joint_diagonalise(lagged_covariances(white, n_lags), self.max_iter)

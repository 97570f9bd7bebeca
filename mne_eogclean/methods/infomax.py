"""Extended infomax."""

from dataclasses import dataclass
from typing import Any, Self

from .._checks import check_number
from .._docs import fill_doc
from .._typing import Array
from ..cleaner.ica import AS_PUBLISHED, ICACleaner
from ..kernels.independence import picard, random_rotation


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class Infomax(ICACleaner):
    """Remove the ocular components of an extended infomax decomposition.

    The solver is Picard, set up as ``mne.preprocessing.ICA(method="picard",
    fit_params=dict(ortho=False, extended=True))`` sets it up. See :ref:`ica`.

    Parameters
    ----------
    %(ica_params)s
    random_state : int | None
        The seed of the solver's starting point.
    %(paper_params)s

    Attributes
    ----------
    %(ica_attributes)s
    """

    random_state: int | None = 0

    @classmethod
    @fill_doc
    def as_published(cls, **params: Any) -> Self:
        """Set the cleaner up as in Klados et al.: all components of the data as given.

        Their observers chose the components by eye. Pass your choice as ``select``;
        without it, they are chosen by their scalp patterns.

        %(as_published)s
        """
        own: dict[str, Any] = {"select": "template"}
        return cls(**AS_PUBLISHED | own | params)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("random_state", self.random_state, 0, integer=True, optional=True)

    def _unmix(self, white: list[Array], sfreq: float) -> tuple[Array, int]:
        x = self._samples(white, sfreq)
        start = random_rotation(len(x), self.random_state)
        return picard(x, start, self.max_iter, orthogonal=False)

    def _solver(self) -> tuple[str, dict[str, Any]]:
        return "picard", {"ortho": False, "extended": True}

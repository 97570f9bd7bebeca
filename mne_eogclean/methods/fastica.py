"""FastICA."""

from dataclasses import dataclass
from typing import Any, Self

from .._checks import check_choice, check_number
from .._docs import fill_doc
from .._logging import log
from .._typing import Array
from ..cleaner.ica import AS_PUBLISHED, ICACleaner
from ..kernels.independence import fixed_point, picard, random_rotation


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class FastICA(ICACleaner):
    """Remove the ocular components of a FastICA decomposition.

    It is the symmetric form, with the log cosh contrast. See :ref:`ica`.

    Parameters
    ----------
    %(ica_params)s
    solver : "picard" | "fixed-point"
        Both seek the same solutions. Hyvärinen's fixed-point iteration, from
        scikit-learn, does not settle on nearly Gaussian components; Picard-O
        (Ablin et al., 2018) does.
    random_state : int | None
        The seed of the solver's starting point.
    %(paper_params)s

    Attributes
    ----------
    %(ica_attributes)s
    """

    solver: str = "picard"
    random_state: int | None = 0

    @classmethod
    @fill_doc
    def as_published(cls, **params: Any) -> Self:
        """Set the cleaner up as in Sameni and Gouy-Pailler: selection by correlation.

        For the FastICA of Phlypo et al., pass ``select="template"``.

        %(as_published)s
        """
        own: dict[str, Any] = {
            "select": "eog",
            "solver": "fixed-point",
            "max_iter": 200,
        }
        return cls(**AS_PUBLISHED | own | params)

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("solver", self.solver, ("picard", "fixed-point"))
        check_number("random_state", self.random_state, 0, integer=True, optional=True)

    def _unmix(self, white: list[Array], sfreq: float) -> tuple[Array, int]:
        x = self._samples(white, sfreq)
        start = random_rotation(len(x), self.random_state)
        if self.solver == "picard":
            return picard(x, start, self.max_iter, orthogonal=True)
        return fixed_point(x, start, self.max_iter)

    def _solver(self) -> tuple[str, dict[str, Any]]:
        if self.solver == "picard":
            return "picard", {"ortho": True, "extended": True}
        return "fastica", {"algorithm": "parallel", "fun": "logcosh"}

    def _report_no_convergence(self) -> None:
        if self.solver == "picard":
            super()._report_no_convergence()
        else:  # the rule on EEG, and no harm to components far from Gaussian
            log(f"Some components still moved after {self.max_iter} iterations.")

"""Joint approximate diagonalisation of eigenmatrices."""

from typing import Any, Self

import numpy as np

from .._docs import fill_doc
from .._typing import Array
from ..cleaner.ica import AS_PUBLISHED, ICACleaner
from ..kernels.diagonalise import cumulant_matrices, joint_diagonalise


@fill_doc
class JADE(ICACleaner):
    """Remove the ocular components of a JADE decomposition.

    JADE diagonalises the fourth-order cumulants. Its cost grows with the fifth power
    of ``n_components``, which is therefore limited to 40. See :ref:`ica`.

    Parameters
    ----------
    %(ica_params)s
    %(paper_params)s

    Attributes
    ----------
    %(ica_attributes)s
    """

    _most_components = 40

    @classmethod
    @fill_doc
    def as_published(cls, **params: Any) -> Self:
        """Set the cleaner up as in Sameni and Gouy-Pailler: selection by correlation.

        %(as_published)s
        """
        own: dict[str, Any] = {"select": "eog"}
        return cls(**AS_PUBLISHED | own | params)

    def _unmix(self, white: list[Array], sfreq: float) -> tuple[Array, int]:
        return joint_diagonalise(cumulant_matrices(np.hstack(white)), self.max_iter)

"""Least-squares regression on the ocular references."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._docs import fill_doc
from .._typing import Array
from ..cleaner.operator import HasOperator
from ..cleaner.reference import ReferenceCleaner
from ..cleaner.traits import Traits
from ..kernels.linear import solve_normal
from ..recording import Recording, Segment
from ..recording.leads import UNDER_MAINS


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class Regression(ReferenceCleaner, HasOperator):
    """Subtract a fixed share of each ocular reference, found by least squares.

    The references' offsets and drift, and bad spans, do not affect the weights.

    Parameters
    ----------
    %(lowpass)s
    %(paper_params)s

    Attributes
    ----------
    weights_ : ndarray, shape (n_channels, n_references)
        How much of each reference is subtracted from each channel.
    """

    lowpass: float | None = UNDER_MAINS

    weights_: Array = field(init=False)

    _any_rate = True
    _zero_mean = True
    _adjustable = ("lowpass",)

    @classmethod
    @fill_doc
    def as_published(cls, **params: Any) -> Self:
        """Return the classical time-domain regression, on unfiltered references.

        %(as_published)s
        """
        return cls(lowpass=None, literal=True).set_params(**params)

    def _traits(self) -> Traits:
        return replace(super()._traits(), takes_breaks=True)

    def _fit(self, recording: Recording) -> None:
        self._check_references(recording)
        n = len(self.references_)
        gram, cross = np.zeros((n, n)), np.zeros((len(self.ch_names_), n))
        for segment, _ in recording.joined_pieces():
            refs = segment.refs * segment.good
            gram += refs @ refs.T
            cross += segment.data @ refs.T
        weights = solve_normal(gram, cross) * (not self._idle_)
        self.weights_ = weights * self._unit_gains()

    def _estimate(self, segment: Segment) -> Array:
        return self._propagation() / self._unit_gains() @ segment.refs

    def _artifact_weights(self) -> tuple[Array, Array]:
        return np.zeros((len(self.ch_names_),) * 2), self.weights_ / self._unit_gains()

    def _propagation(self) -> Array:
        return self.weights_

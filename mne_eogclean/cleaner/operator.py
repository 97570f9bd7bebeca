"""The one matrix of a cleaner that does the same at all times."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from .._typing import Array
from ..kernels.linear import solve_normal
from ..recording import Segment
from .base import EOGCleaner
from .traits import Traits


class HasOperator(EOGCleaner):
    """Base of the cleaners whose estimate is one mix of the channels and references."""

    @property
    def operator_(self) -> Array:
        """The cleaning as a matrix, of shape (n_channels, n_channels + n_leads).

        On high-passed data, the cleaned ``ch_names_`` are
        ``operator_ @ inst.get_data(operator_ch_names_)``. See :ref:`operator`.
        XCCA and the default mode of Wiener vary in time, and have none.
        """
        self._check_fitted()
        setup, n = self._setup_, len(self.ch_names_)
        on_channels, on_refs = self._artifact_weights()
        refs = (setup.mixing / setup.ref_scales[:, None])[: on_refs.shape[1]]
        channels = np.eye(n, len(setup.row_names))
        artifact = (on_channels / self.scales_) @ channels + on_refs @ refs
        return channels - self.scales_[:, None] * artifact

    @property
    def operator_ch_names_(self) -> list[str]:
        """The columns of ``operator_``: ``ch_names_``, then the references' leads."""
        self._check_fitted()
        return list(self._setup_.row_names)

    def _traits(self) -> Traits:
        return replace(super()._traits(), bears_drift=True)

    def _artifact_weights(self) -> tuple[Array, Array]:
        """Return the maps to the artifact from a segment's data and its first refs."""
        raise NotImplementedError


def best_weights(
    pieces: Iterable[tuple[Segment, slice]],
    n_refs: int,
    estimate: Callable[[Segment], Array],
) -> Array:
    """Return the least-squares weights of the data and first refs for an estimate."""
    gram = cross = np.zeros(())
    for segment, own in pieces:
        rows = np.vstack([segment.data, segment.refs[:n_refs]])[:, own]
        rows *= segment.good[own]
        gram, cross = gram + rows @ rows.T, cross + estimate(segment)[:, own] @ rows.T
    return solve_normal(gram, cross)

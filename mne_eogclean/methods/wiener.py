"""The recommended method: a multi-band Wiener filter of the ocular sources."""

from functools import partial

import numpy as np

from .._docs import fill_doc
from .._typing import Array, EOGSpec, Picks, Verbose
from ..kernels.wiener.model import Model, fit_model
from ..recording import Recording, Segment
from ..recording.templates import eye_templates, template_match
from .base import EOGCleaner
from .checks import check_number


@fill_doc
class Wiener(EOGCleaner):
    """Remove the eyes' sources, only when and in the bands in which they show.

    Parameters
    ----------
    max_sources : int
        The most ocular sources to remove.
    %(cleaner_params)s
    """

    patterns_: Array
    _filters_: Array
    _noise_: Array

    _any_rate = True
    _uses_refs = True
    _margin = 4.0
    _delay = 0.25

    def __init__(
        self,
        *,
        max_sources: int = 4,
        picks: Picks = None,
        eog: EOGSpec = None,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        super().__init__(picks=picks, eog=eog, n_jobs=n_jobs, verbose=verbose)
        self.max_sources = max_sources

    def _check_params(self) -> None:
        check_number("max_sources", self.max_sources, 1, 8, integer=True)

    def _rows(self, segment: Segment) -> Array:
        return np.vstack([segment.data, segment.refs[: self.n_eog_]])

    def _fit(self, recording: Recording) -> None:
        segments, n = recording.sample(sfreq=110.0), len(recording.ch_names)
        templates = eye_templates(recording.positions, recording.minus_positions)
        model = fit_model(
            [self._rows(segment) for segment in segments],
            [segment.good for segment in segments],
            segments[0].sfreq,
            n,
            None if templates is None else partial(template_match, templates=templates),
            self.max_sources,
        ) or Model(np.zeros((n, 0)), np.zeros(0), np.zeros(0))
        self.patterns_ = model.patterns * recording.scales[:, None]
        self._filters_, self._noise_ = model.filters, model.noise

    def _estimate(self, segment: Segment) -> Array:
        if not self.patterns_.size:
            return np.zeros(segment.data.shape)
        model = Model(
            self.patterns_ / self.scales_[:, None], self._filters_, self._noise_
        )
        return model.patterns @ model.sources(self._rows(segment), segment.sfreq)

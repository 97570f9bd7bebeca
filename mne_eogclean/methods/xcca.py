"""The intersection of the ocular subspaces of pSVD and FastICA."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._checks import check_choice, check_number
from .._docs import fill_doc
from .._panels import Bars
from .._typing import Array
from ..cleaner.traits import Report
from ..cleaner.words import counted
from ..kernels.subspaces import RANK_TOL, principal_angles
from ..recording import Recording, Segment
from ..recording.sampling import good_samples
from ..stream.model import Estimator
from . import psvd
from .fastica import FastICA

_PSVD_PARAMS = ("window", "overlap", "threshold", "min_power", "lowpass", "taper")
_PSVD_STATE = (
    "scales_",
    "templates_",
    "template_source_",
    "threshold_",
    "_weights_",
    "_least_power_",
)
# Weaker directions of the pSVD estimate hold only the jitter of its vectors, and
# weights on them would not carry over to other data.
_LEAST_POWER = 1e-3
_SHARES = {"both": (1, 1), "ica": (1, 0), "psvd": (0, 1)}


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class XCCA(FastICA):
    """Remove the activity that both pSVD and FastICA find to be ocular.

    The two estimates are compared by their principal angles. See :ref:`psvd`.

    Parameters
    ----------
    min_correlation : float
        The least cosine of a principal angle whose direction is removed.
    max_directions : int | None
        The most directions to remove; by default, no limit.
    source : "both" | "ica" | "psvd"
        The principal vector that is removed: that in FastICA's subspace, that in
        pSVD's, or the one halfway between them.
    psvd_params : dict | None
        For the :class:`PSVD` step, any of ``window``, ``overlap``, ``threshold``,
        ``min_power``, ``lowpass`` and ``taper``. Both steps use ``templates``; the
        other parameters below are those of the :class:`FastICA` step.
    %(ica_params)s
    solver : "picard" | "fixed-point"
        As in :class:`FastICA`.
    random_state : int | None
        The seed of the solver's starting point.
    %(paper_params)s

    Attributes
    ----------
    correlations_ : array, shape (n_angles,)
        The cosines of the principal angles, largest first.
    joint_patterns_ : array, shape (n_channels, n_directions)
        The scalp patterns of the directions that are removed, in the recording's units.
    ica_ : mne.preprocessing.ICA
        The FastICA step. It, ``patterns_``, ``filters_``, ``scores_``, ``exclude_`` and
        ``n_iter_`` are as in :class:`FastICA`, but ``exclude_`` may not be set.
    """

    min_correlation: float = 0.5
    max_directions: int | None = None
    source: str = "both"
    psvd_params: Mapping[str, Any] | None = None

    correlations_: Array = field(init=False)
    joint_patterns_: Array = field(init=False)
    _from_data_: Array = field(init=False)
    _from_psvd_: Array = field(init=False)
    _psvd_state_: list[Any] = field(init=False)

    _min_channels = 3  # as pSVD
    _adjustable = tuple(f"psvd_params[{name!r}]" for name in psvd.ADJUSTABLE)

    @classmethod
    @fill_doc
    def as_published(cls, **params: Any) -> Self:
        """Set the cleaner up as in Phlypo et al.: the first direction, and it alone.

        %(as_published)s
        """
        published = {
            "min_correlation": 0.0,
            "max_directions": 1,
            "source": "psvd",
            "psvd_params": dict(psvd.AS_PUBLISHED),
            "select": "template",
        }
        return super().as_published(**published | params)

    @property
    def _margin(self) -> float:
        return max(super()._margin, self._new_psvd()._margin)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("min_correlation", self.min_correlation, 0, 1)
        check_number(
            "max_directions", self.max_directions, 1, integer=True, optional=True
        )
        check_choice("source", self.source, _SHARES)
        given = {} if self.psvd_params is None else self.psvd_params
        if not isinstance(given, Mapping) or not set(given) <= set(_PSVD_PARAMS):
            raise TypeError(
                f"psvd_params must be None, or a dict with keys among "
                f"{', '.join(_PSVD_PARAMS)}; got {given!r}."
            )
        self._new_psvd()._check_params()

    def _new_psvd(self) -> psvd.PSVD:
        params = self.psvd_params or {}
        return psvd.PSVD(templates=self.templates, literal=self.literal, **params)

    def _fit(self, recording: Recording) -> None:
        self._warn_of_offsets()
        super()._fit(recording)
        local = self._new_psvd()
        local.scales_ = self.scales_
        local._calibrate(recording)
        self._psvd_state_ = [getattr(local, name) for name in _PSVD_STATE]

        segments = self._sample(recording)
        estimates = [replace(part, data=local._estimate(part)) for part in segments]
        x, estimate = (
            good_samples(self._in_band(parts, recording))
            for parts in (segments, estimates)
        )
        filters = self._excluded()[0]
        least = RANK_TOL if self.literal else _LEAST_POWER
        cosines, from_ica, from_psvd = principal_angles(filters @ x, estimate, least)
        keep = np.flatnonzero(cosines >= self.min_correlation)[: self.max_directions]
        a, b = _SHARES[self.source]
        lengths = np.sqrt(a + b + 2 * a * b * cosines[keep, None])
        self._from_data_ = a * from_ica[keep] @ filters / lengths
        self._from_psvd_ = b * from_psvd[keep] / lengths
        sources = self._from_data_ @ x + self._from_psvd_ @ estimate
        self.joint_patterns_ = self.scales_[:, None] * (x @ sources.T) / x.shape[1]
        self.correlations_ = cosines

    def _estimate(self, segment: Segment) -> Array:
        local = self._new_psvd()
        for name, value in zip(_PSVD_STATE, self._psvd_state_, strict=True):
            setattr(local, name, value)
        sources = self._without_hum(self._from_data_ @ segment.data, segment.sfreq)
        sources += self._from_psvd_ @ local._estimate(segment)
        return (self.joint_patterns_ / self.scales_[:, None]) @ sources

    def _artifact_weights(self) -> tuple[Array, Array]:
        raise AttributeError(
            "XCCA varies in time with pSVD's estimate, and has no operator_. Use "
            "FastICA or Wiener(mode='fixed') for one."
        )

    def _start(self, delay: int | None) -> Estimator:
        if delay is None:
            return super()._start(delay)
        raise NotImplementedError(
            "XCCA cannot stream: it rests on pSVD's offline estimate. "
            "Stream with one of those two, PSVD or FastICA, or with Wiener."
        )

    def _report(self) -> Report:
        cosines = self.correlations_
        facts = {
            "removed directions": str(self.joint_patterns_.shape[1]),
            "canonical correlations": ", ".join(f"{x:.2f}" for x in cosines) or "none",
        }
        marked = np.arange(cosines.size) < self.joint_patterns_.shape[1]
        title, least = "Agreement of pSVD and FastICA", self.min_correlation
        bars = Bars(title, cosines, "Direction", "Canonical correlation", marked, least)
        report = super()._report()
        panels = [*(report.panels or []), *([bars] if cosines.size else [])]
        agreed = f"The two methods agreed on {counted(marked.sum(), 'ocular source')}."
        report = replace(report, outcome=agreed, removes_nothing=not marked.any())
        return replace(report, facts=facts, panels=panels)

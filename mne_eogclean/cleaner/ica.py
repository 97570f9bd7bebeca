"""What the four ICA methods share: decompose a copy, select components, subtract."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import mne
import numpy as np

from .._checks import check_choice, check_number, check_numbers, existing
from .._logging import listed, log, warn
from .._panels import Bars, Maps, Panel
from .._typing import Array
from ..kernels import hum
from ..kernels.faults import runs
from ..kernels.subspaces import peak_signs, principal_axes
from ..ocular.components import SELECTIONS, THRESHOLDS, select_components
from ..ocular.database import TemplateSpec, find_templates, match_templates
from ..ocular.detector import judge_components
from ..ocular.sample import Sample
from ..recording import Recording, Segment
from ..recording.ica import (
    check_ica,
    describe_ica,
    ica_arrays,
    ica_matrices,
    pack_ica,
    unpack_ica,
)
from ..recording.sampling import channel_weights, good_samples, in_band, sample
from ..stream.model import Estimator
from .operator import HasOperator
from .paper import PaperCleaner, all_of
from .traits import Report, Sources
from .words import found_ocular

# Eyes are among the strongest sources, so further components only add cost and noise.
_DEFAULT_MOST = 30
_SAMPLES_PER_WEIGHT = 10
_MOST_SHOWN = 8
_SCORE_NAMES = {
    "auto": "Template match",
    "template": "Template match",
    "correlation": "Correlation with the references",
    "eog": "Multiple correlation with the references",
    "fractal": "Fractal dimension",
}

# What the papers have in common: all components, of the data as they are given.
AS_PUBLISHED: dict[str, Any] = {
    "confirm": False,
    "n_components": "all",
    "highpass": None,
    "lowpass": None,
    "literal": True,
}


@dataclass(kw_only=True, eq=False, repr=False)
class ICACleaner(PaperCleaner, HasOperator):
    """Base of the cleaners that subtract whole components; they supply `_unmix`."""

    select: str | Sequence[int] = "auto"
    threshold: float | None = None
    confirm: bool = True
    templates: TemplateSpec = None
    n_components: int | str | None = None
    highpass: float | None = 1.0
    lowpass: float | None = 30.0
    max_iter: int = 1000
    ica: "mne.preprocessing.ICA | None" = None

    patterns_: Array = field(init=False)
    filters_: Array = field(init=False)
    scores_: Array = field(init=False)
    probabilities_: Array = field(init=False)
    exclude_: list[int] = field(init=False)
    n_iter_: int = field(init=False)
    _ica_arrays_: list[Array] = field(init=False)
    _ica_facts_: str = field(init=False)

    _constants: ClassVar = {"hum_cutoff": hum.CUTOFF}
    _min_channels = 2
    _min_seconds = 5.0
    _any_rate = True
    _adjustable: ClassVar[Any] = ("exclude_",)
    _most_components: ClassVar[int] = 128

    @property
    def ica_(self) -> "mne.preprocessing.ICA":
        """The decomposition as a new MNE object, with ``exclude`` set."""
        self._check_fitted()
        ica = unpack_ica(self._ica_arrays_, self._ica_facts_)
        ica.exclude, ica.labels_ = self._removed, {"eog": self._removed}
        return ica

    @property
    def _removed(self) -> list[int]:
        """The components in ``exclude_``, which a user may have set, each once."""
        numbers = np.arange(len(self.filters_))
        try:
            return sorted(set(numbers[list(self.exclude_)].tolist()))
        except (IndexError, TypeError):
            raise ValueError(
                f"exclude_ must be a list of component numbers from 0 to "
                f"{numbers[-1]}; got {self.exclude_!r}."
            ) from None

    @property
    def _margin(self) -> float:
        return 0.0 if self.lowpass is None else hum.REACH

    def _unmix(self, white: list[Array], sfreq: float) -> tuple[Array, int]:
        """Return the unmixing matrix of unbroken runs of white data, and iterations."""
        raise NotImplementedError

    def _samples(self, white: list[Array], sfreq: float) -> Array:
        """Join runs for a solver that is blind to their order, and thin them out."""
        x = np.hstack(white)
        if self.lowpass is None:
            return x
        # Close neighbours tell much the same, so about 40 samples a second do.
        step = min(round(sfreq / 40), x.shape[1] // (5 * len(x) ** 2))
        return np.ascontiguousarray(x[:, :: max(step, 1)])

    def _solver(self) -> tuple[str, dict[str, Any]]:
        """Return the method and its parameters, as `ica_` names them."""
        return type(self).__name__.lower(), {}

    def _check_params(self) -> None:
        super()._check_params()
        if isinstance(self.select, str):
            check_choice("select", self.select, SELECTIONS)
        else:
            check_numbers("select", self.select, f"one of {str(SELECTIONS)[1:-1]}")
        most = 2 if self._selection == "fractal" else 1
        check_number("threshold", self.threshold, 0, most, above=True, optional=True)
        check_choice("confirm", self.confirm, (True, False))
        if isinstance(self.n_components, str):
            check_choice("n_components", self.n_components, ("all",))
        else:
            count, most = self.n_components, self._most_components
            check_number("n_components", count, 2, most, integer=True, optional=True)
        check_number("highpass", self.highpass, 0.1, 3, optional=True)
        check_number("lowpass", self.lowpass, 8, optional=True)
        check_number("max_iter", self.max_iter, 1, 10_000, integer=True)
        if self.ica is not None:
            check_ica(self.ica)

    @property
    def _selection(self) -> str:
        """The selection whose scores are kept; a list of components has none."""
        return self.select if isinstance(self.select, str) else "auto"

    def _sample(self, recording: Recording) -> list[Segment]:
        return all_of(recording) if self.literal else sample(recording, self.lowpass)

    def _in_band(self, parts: list[Segment], recording: Recording) -> list[Segment]:
        done = self.literal and recording.info["highpass"] >= (self.highpass or 0)
        return in_band(parts, None if done else self.highpass, self.lowpass)

    def _fit(self, recording: Recording) -> None:
        whole = self._sample(recording)
        if self.literal:
            mean = good_samples(whole).mean(axis=1, keepdims=True)
            whole = [replace(s, data=(s.data - mean) * s.good) for s in whole]
        segments = self._in_band(whole, recording)
        templates, source = find_templates(self.templates, recording, segments)
        scales = recording.scales
        if self.ica is None:
            self._decompose(recording, segments)
            self.filters_, self.patterns_ = ica_matrices(self._ica_arrays_)
        else:
            self._take_ica(self.ica, recording)
        if self._selection in ("correlation", "eog") and not len(recording.ref_names):
            raise ValueError(
                f"select={self.select!r} needs a reference, and there are neither EOG "
                "channels nor frontal electrodes. Name one with eog=, or use "
                "select='auto'."
            )
        unmixing, mixing = self.filters_ * scales, self.patterns_ / scales[:, None]
        self.probabilities_, ocular = np.full(len(unmixing), np.nan), None
        if self.confirm or self._selection == "auto":
            seen = Sample.of(recording, whole)
            self.probabilities_, ocular = judge_components(seen, mixing, unmixing)
        matches = match_templates(mixing, templates, source, scales)
        # The user's own templates must count, where the eye model's already have.
        threshold = self.threshold
        if source == "user" and self.select == "auto":
            threshold = threshold or THRESHOLDS["template"]
        parts = whole if self._selection == "eog" else segments  # it has its own band
        self.scores_, chosen = select_components(
            self._selection, threshold, unmixing, parts, matches, ocular
        )
        named = isinstance(self.select, str)
        numbers = np.flatnonzero(chosen) if named else self.select
        self.exclude_ = existing(numbers, len(chosen), "components")
        log(f"Ocular components, of {len(chosen)}: {self.exclude_ or 'none'}")

    def _decompose(self, recording: Recording, segments: list[Segment]) -> None:
        """Whiten, unmix, and put the components in order of their power."""
        even = np.ones(len(recording.ch_names))
        weights = even if self.literal else channel_weights(segments)
        x = good_samples(segments) * weights[:, None]
        power, axes = principal_axes(x)
        n = self._count_components(len(power), x.shape[1])
        # Signs that follow the time courses give the solver the same data to the last
        # digits, whatever the channels' order or polarity.
        axes *= peak_signs(axes @ x)
        whitener = axes[:n] * weights / np.sqrt(power[:n, None])
        white = [
            whitener @ segment.data[:, start:stop]
            for segment in segments
            for start, stop in runs(segment.good)
        ]
        rotation, self.n_iter_ = self._unmix(white, segments[0].sfreq)
        if self.n_iter_ >= self.max_iter:
            self._report_no_convergence()
        rotation /= np.linalg.norm(rotation, axis=1, keepdims=True)
        unmixing = rotation / np.sqrt(power[:n])
        patterns = np.linalg.inv(unmixing).T @ axes[:n]
        order = np.argsort(-np.linalg.norm(patterns, axis=1), kind="stable")
        unmixing = (unmixing * peak_signs(patterns))[order]
        scales = recording.scales / weights
        self._ica_arrays_ = ica_arrays(scales, power, axes, unmixing)
        method, params = self._solver()
        params["max_iter"] = self.max_iter
        counts = x.shape[1], self.n_iter_
        self._ica_facts_ = describe_ica(recording.info, method, params, *counts)

    def _report_no_convergence(self) -> None:
        warn(
            f"{type(self).__name__} did not converge in {self.max_iter} iterations, so "
            "its components may still be mixed. Raise max_iter or lower n_components."
        )

    def _count_components(self, rank: int, n_samples: int) -> int:
        name = type(self).__name__
        if rank < 2:
            raise ValueError(
                f"{name} needs two independent channels, and these are all copies of "
                "one. Use method='swt' or method='auto', which work on one channel."
            )
        if self.n_components is None:
            supported = int(np.sqrt(n_samples / _SAMPLES_PER_WEIGHT))
            return min(rank, _DEFAULT_MOST, max(supported, 2))
        n = rank if isinstance(self.n_components, str) else min(self.n_components, rank)
        if n > self._most_components:
            raise ValueError(
                f"{name} unmixes at most {self._most_components} components, and these "
                f"data have {n}. Pass a lower n_components, or None."
            )
        if n_samples < n * n:
            raise ValueError(
                f"{n_samples} samples are too few to unmix {n} components. Pass a "
                "lower n_components, or use method='psvd' or method='auto'."
            )
        return n

    def _take_ica(self, ica: "mne.preprocessing.ICA", recording: Recording) -> None:
        """Take the user's decomposition, on the channels that are cleaned."""
        self._ica_arrays_, self._ica_facts_ = pack_ica(ica)
        self.n_iter_ = int(getattr(ica, "n_iter_", 0) or 0)
        filters, patterns = ica_matrices(self._ica_arrays_)
        names = recording.ch_names
        shared = [name for name in names if name in ica.ch_names]
        if 2 * len(shared) <= len(ica.ch_names):
            raise ValueError(
                f"Only {len(shared)} of the {len(ica.ch_names)} channels of ica are "
                "among those to clean. Pass the ICA of this recording, or ica=None."
            )
        ours = [names.index(name) for name in shared]
        theirs = [ica.ch_names.index(name) for name in shared]
        filters, patterns = filters[:, theirs], patterns[theirs]
        if absent := [name for name in ica.ch_names if name not in shared]:
            warn(
                f"ica was fitted with {listed(absent)}, which are not cleaned here. "
                "Its sources are estimated from the other channels, so the result "
                "differs from that of ica.apply. Fit it without them to avoid this."
            )
            scales = recording.scales[ours]
            filters = np.linalg.pinv(patterns / scales[:, None], rcond=1e-4) / scales
        if len(shared) < len(names):
            warn(
                f"{len(names) - len(shared)} channels are not part of ica and stay as "
                "they are. Pass picks=ica.ch_names if that is intended."
            )
        self.filters_ = np.zeros((len(filters), len(names)))
        self.patterns_ = np.zeros((len(names), len(filters)))
        self.filters_[:, ours], self.patterns_[ours] = filters, patterns

    def _estimate(self, segment: Segment) -> Array:
        unmixing, mixing = self._excluded()
        return mixing @ self._without_hum(unmixing @ segment.data, segment.sfreq)

    def _start(self, delay: int | None) -> Estimator:
        if delay != 0 or self.lowpass is None:
            return super()._start(delay)
        unmixing, mixing = self._excluded()
        notches = hum.Notches(len(unmixing), self.sfreq_)
        return partial(self._notched, unmixing, mixing, notches)

    @staticmethod
    def _notched(unmixing: Array, mixing: Array, notch: Any, chunk: Segment) -> Array:
        return mixing @ notch(unmixing @ chunk.data)

    def _artifact_weights(self) -> tuple[Array, Array]:
        unmixing, mixing = self._excluded()
        return mixing @ unmixing, mixing[:, :0]

    def _excluded(self) -> tuple[Array, Array]:
        """Return the filters and patterns of the ocular components, in scaled units."""
        patterns = self.patterns_[:, self._removed] / self.scales_[:, None]
        return self.filters_[self._removed] * self.scales_, patterns

    def _without_hum(self, sources: Array, sfreq: float) -> Array:
        # A decomposition of the full band has given the hum components of its own.
        if self.lowpass is None:
            return sources
        return hum.without_hum(sources, sfreq, self._constants_["hum_cutoff"])

    def _report(self) -> Report:
        removed = ", ".join(map(str, self._removed)) or "none"
        facts = {"components": str(len(self.scores_)), "indices removed": removed}
        n, select = len(self.scores_), self._selection
        marked = np.isin(np.arange(n), self._removed)
        shown = np.argsort(~marked, kind="stable")[: max(_MOST_SHOWN, marked.sum())]
        labels = [f"{k} (removed)" if marked[k] else str(k) for k in shown]
        patterns = self.patterns_[:, shown] / self.scales_[:, None]
        patterns /= np.abs(patterns).max(axis=0)
        threshold = self.threshold or THRESHOLDS.get(select)
        score = _SCORE_NAMES[select]
        panels: list[Panel] = [
            Maps("Removed and strongest components", patterns, labels),
            Bars("Scores", self.scores_, "Component", score, marked, threshold),
        ]
        sources = Sources(
            self.patterns_ / self.scales_[:, None],
            self.filters_ * self.scales_,
            self.probabilities_,
            self._removed,
        )
        outcome = found_ocular(marked.sum(), n, "component")
        if self._removed != (self._settings_at_fit or {}).get(
            "exclude_", self._removed
        ):
            outcome += " They were chosen by the user after the fit."
        return Report(
            facts,
            panels,
            sources=sources,
            outcome=outcome,
            removes_nothing=not marked.any(),
        )

"""Piecewise singular value decomposition."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._checks import check_choice, check_number
from .._docs import fill_doc
from .._panels import Curves, Maps
from .._typing import Array, Indices, Mask
from ..cleaner.paper import PaperCleaner, all_of
from ..cleaner.traits import Report
from ..cleaner.words import found_ocular
from ..kernels import filters
from ..kernels.piecewise import Windows, leading_vectors, project_windows
from ..ocular.database import TemplateSpec, find_templates, match_templates
from ..ocular.detector import LIKELY
from ..ocular.eyes import Eyes
from ..recording import Recording, Segment
from ..recording.sampling import channel_weights, in_band, sample

# The paper's windows are "small", to follow the field as it changes within a blink.
AS_PUBLISHED: dict[str, Any] = {
    "window": 0.25,
    "min_power": 0.0,
    "lowpass": None,
    "taper": False,
}
ADJUSTABLE: tuple[str, ...] = ("window", "overlap", "lowpass", "taper")


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class PSVD(PaperCleaner):
    """Remove the first singular vector of each window in which it is ocular.

    It needs no EOG, and leaves the other windows as they are. See :ref:`psvd`.

    Parameters
    ----------
    window : float
        The windows' length in seconds, from 0.1 to 10.
    overlap : float
        The share of a window that the next one covers too, up to 0.95.
    threshold : float
        The least match, from 0 to 1, of a window's first vector with the templates.
    min_power : float
        The least power of that vector, as a multiple of the power that the strongest
        other source has in a typical window. Unless this is 0, the recording must also
        have a source that is :ref:`probably ocular <ocular>`.
    lowpass : float | None
        The windows are analysed, and the artifact estimated, below this frequency in
        Hz. Faster activity stays as it is.
    taper : bool
        Whether to fade the windows in and out. If False, each sample gets the plain
        mean over the ocular windows that hold it.
    templates : dict | array, shape (n_channels, n_templates) | None
        Ocular patterns in the recording's reference, by channel name or with a row for
        each channel to clean. By default, from an eye model at the electrodes'
        positions or, with fewer than eight, from the recording's blinks and saccades.
    %(paper_params)s

    Attributes
    ----------
    templates_ : array, shape (n_channels, n_templates)
        The database of ocular patterns; NaN for channels that it leaves out.
    template_source_ : str
        Where they come from: ``"model"``, ``"events"`` or ``"user"``.
    threshold_ : float
        The least match in force.
    times_ : array, shape (n_windows,)
        The centres of the windows seen at fit, in seconds.
    scores_ : array, shape (n_windows,)
        The match of each one's first singular vector with the templates.
    ocular_ : array of bool, shape (n_windows,)
        Which of them are ocular.
    """

    window: float = 0.5
    overlap: float = 0.75
    threshold: float = 0.9
    min_power: float = 2.0
    lowpass: float | None = 18.0
    taper: bool = True
    templates: TemplateSpec = None

    templates_: Array = field(init=False)
    template_source_: str = field(init=False)
    threshold_: float = field(init=False)
    times_: Array = field(init=False)
    scores_: Array = field(init=False)
    ocular_: Mask = field(init=False)
    _weights_: Array = field(init=False)
    _least_power_: float = field(init=False)

    _min_channels = 3
    _min_seconds = 2.0
    _any_rate = True
    _delay = 0.5
    _adjustable = ADJUSTABLE

    @classmethod
    @fill_doc
    def as_published(cls, **params: Any) -> Self:
        """Set the cleaner up as in Phlypo et al.: full band, and the match alone.

        %(as_published)s
        """
        own: dict[str, Any] = {"literal": True}
        return cls(**AS_PUBLISHED | own | params)

    @property
    def _margin(self) -> float:
        return self.window + (4 / self.lowpass if self.lowpass else 0.0)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("window", self.window, 0.1, 10)
        check_number("overlap", self.overlap, 0, 0.95)
        check_number("threshold", self.threshold, 0, 1, above=True)
        check_number("min_power", self.min_power, 0)
        check_number("lowpass", self.lowpass, 2, optional=True)
        check_choice("taper", self.taper, (True, False))

    def _fit(self, recording: Recording) -> None:
        self._warn_of_offsets()
        self._calibrate(recording)

    def _calibrate(self, recording: Recording) -> None:
        segments = (
            all_of(recording) if self.literal else sample(recording, self.lowpass)
        )
        self.templates_, self.template_source_ = find_templates(
            self.templates, recording, in_band(segments, 1.0, 30.0)
        )
        segments = in_band(segments, None, self.lowpass)
        even = np.ones(len(recording.ch_names))
        self._weights_ = even if self.literal else channel_weights(segments)
        found = [self._survey(part) for part in segments]
        self.times_, self.scores_, first, second = np.hstack(found)
        if not self.times_.size:
            raise ValueError(
                f"No window of {self.window:g} s lies outside bad spans. "
                "Shorten window, or use method='auto'."
            )
        # Where the eyes come first, the brain comes second.
        background = np.median(np.where(self.scores_ >= self.threshold, second, first))
        power = self.min_power * float(background)
        # Frontal brain activity passes both limits now and then.
        if power and Eyes.of(recording).absent(LIKELY):
            power = np.inf
        self.threshold_, self._least_power_ = self.threshold, power
        self.ocular_ = (self.scores_ >= self.threshold) & (first >= power)

    def _survey(self, segment: Segment) -> Array:
        """Return the time, match and two largest powers of each good window."""
        windows = self._windows(segment)
        good = windows.coverage(segment.good)
        whole = good >= min(windows.size, windows.n_times)
        which = np.flatnonzero(whole)
        x = segment.data * self._weights_[:, None]
        vectors, powers = self._vectors(x, segment.sfreq, windows, which)
        centres = windows.starts[which] + windows.size / 2
        times = segment.onset + centres / segment.sfreq
        return np.vstack([times, self._match(vectors), powers.T])

    def _estimate(self, segment: Segment) -> Array:
        sfreq, windows = segment.sfreq, self._windows(segment)
        x = segment.data * self._weights_[:, None]
        x = filters.lowpass(x, sfreq, self.lowpass) if self.lowpass else x
        least = self._least_power_
        # No vector has more power than its window, which spares most of the SVDs.
        total = windows.coverage(np.einsum("ij,ij->j", x, x))
        which = np.flatnonzero(total > least * windows.coverage(np.ones(x.shape[1])))
        vectors, powers = self._vectors(x, sfreq, windows, which)
        ocular = (self._match(vectors) >= self.threshold_) & (powers[:, 0] >= least)
        out = project_windows(x, windows, which[ocular], vectors[ocular], self.taper)
        out /= self._weights_[:, None]
        return out

    def _windows(self, segment: Segment) -> Windows:
        size = max(round(self.window * segment.sfreq), 2)
        hop = max(round(size * (1 - self.overlap)), 1)
        return Windows(size, hop, segment.data.shape[1], segment.start)

    def _vectors(
        self, x: Array, sfreq: float, windows: Windows, which: Indices
    ) -> tuple[Array, Array]:
        step = max(int(sfreq / (3 * self.lowpass)), 1) if self.lowpass else 1
        return leading_vectors(x, windows, which, step)

    def _match(self, vectors: Array) -> Array:
        patterns, source = (vectors / self._weights_).T, self.template_source_
        return match_templates(patterns, self.templates_, source, self.scales_)

    def _report(self) -> Report:
        facts = {
            "templates": f"{self.templates_.shape[1]} ({self.template_source_})",
            "ocular windows": f"{self.ocular_.mean():.0%}",
        }
        lines = {
            "all windows": self.scores_,
            "ocular": np.where(self.ocular_, self.scores_, np.nan),
            "threshold": np.full(self.times_.size, self.threshold_),
        }
        scores = Curves(
            "First singular vectors", self.times_, lines, "Time (s)", "Template match"
        )
        count = self.templates_.shape[1]
        labels = [f"template {k}" for k in range(count)]
        if self.template_source_ == "model":
            labels = ["blink", "vertical", "horizontal"]
        templates = np.nan_to_num(self.templates_ / self.scales_[:, None])
        maps = Maps("Templates", templates / np.abs(templates).max(initial=0), labels)
        return Report(
            facts,
            [maps, scores] if count else [scores],
            outcome=found_ocular(
                self.ocular_.sum(), self.ocular_.size, "sampled window"
            ),
            removes_nothing=not self.ocular_.any(),
        )

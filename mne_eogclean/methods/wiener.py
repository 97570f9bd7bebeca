"""The recommended method: a multi-band Wiener filter of the ocular sources."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import mne
import numpy as np

from .._checks import check_choice, check_number, check_numbers, existing
from .._docs import fill_doc
from .._logging import CleaningWarning, warn
from .._panels import Panel
from .._typing import Array, Inst, Mask
from ..cleaner import steps, wiener_report
from ..cleaner.limit import safe_share
from ..cleaner.operator import HasOperator, best_weights
from ..cleaner.traits import Report, Sources, Traits
from ..cleaner.whole_recording import WholeRecording, over_all_of
from ..cleaner.wiener_filter import LiveWienerFilter, WienerFilter, spike_of
from ..cleaner.words import counted, in_words, were
from ..kernels import growth
from ..kernels.wiener.octaves import BLINK_BAND
from ..kernels.wiener.patterns import likeness
from ..kernels.wiener.pulses import Blink, mean_blink
from ..kernels.wiener.search import Hints, Search, Source
from ..kernels.wiener.shrinkage import TUNING, Tuning
from ..kernels.wiener.spike import Spike
from ..ocular.detector import EVEN, LIKELY, POSSIBLE, detect
from ..ocular.eyes import Eyes
from ..ocular.gate import Gate, opening, ramp_for
from ..ocular.inputs import inputs_of
from ..ocular.sample import SAMPLE_RATE, SAMPLE_SECONDS, Sample
from ..recording import Recording, Segment
from ..recording.segment import joined
from ..recording.tracker import good_gaze_channels
from ..recording.writer import Piece
from ..stream.model import Estimator, Findings

_MARGIN = 3.0  # s of context for the lowest band
_EXCERPT = 30.0  # s of the time courses that plot() shows
_NO_LIVE_SPIKE = "A stream cannot remove the spike potential. Use spike=False."


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class Wiener(HasOperator):
    """Remove the eyes' sources, only when and in the bands in which they show.

    This is ``method="auto"``. It finds the patterns of blinks and eye movements,
    estimates their time courses through a spatial filter for each octave, and
    subtracts only what stands out of the brain's activity, while a detector finds the
    eyes active. It needs no EOG, and uses the leads and the eye tracker that there
    are. See :ref:`wiener`.

    Parameters
    ----------
    max_sources : int
        The most ocular sources to remove. The eyelids and vertical and horizontal
        gaze make three, and large blinks often have a second pattern. With few
        channels, there is at most one, one more for every two channels, and one for
        each EOG lead.
    threshold : float
        The least probability that a source is ocular, for it to be removed.
    select : list of int | None
        The candidates to remove instead, by their numbers in :meth:`plot`. Fits are
        repeatable, so the numbers hold for the same data and parameters. One that is
        probably not ocular is removed at any time, and not only while the eyes move.
    mode : "varying" | "fixed"
        With ``"fixed"``, apply at all times the one matrix, ``operator_``, that comes
        closest to the varying filter on the fitted recording. See :ref:`operator`.
    gaze : "detected" | "all"
        With ``"all"``, remove the sources of gaze at all times and in full, so that
        saccades go which are too small to detect. That costs frontal EEG. Blinks are
        treated as before. See :ref:`gaze`.
    spike : bool
        Whether to remove the spike potential at the start of each saccade too. It
        takes data with little low-pass filtering, and does not work in streams.
    %(cleaner_params)s

    Attributes
    ----------
    patterns_ : ndarray, shape (n_channels, n_sources)
        The ocular patterns, each 1 at the channel where it is largest. There are none
        if no ocular activity was found.
    probabilities_ : ndarray, shape (n_candidates,)
        The probability that each candidate is ocular, the highest first; see
        :ref:`ocular`. NaN in a cleaner that was saved by release 0.1. With
        ``gaze="all"``, the eye model's horizontal gaze may follow as the last.
    selected_ : list of int
        The candidates that are removed, in the order of ``patterns_``. To change them,
        set ``select`` and fit again.
    events_ : instance of Annotations
        The blinks and saccades that the fit learned from, in seconds from the first
        sample, with runs laid end to end, if any source is removed. Of a long
        recording, it reads only four minutes; :func:`ocular_events_table` lists all.

    Examples
    --------
    >>> from mne_eogclean.simulation import simulate_raw
    >>> raw, truth = simulate_raw(eog=False, saccade_rate=0)
    >>> cleaner = Wiener(verbose=False).fit(raw)
    >>> cleaner.get_sources(raw).shape
    (1, 15000)
    """

    max_sources: int = 4
    threshold: float = LIKELY
    select: Sequence[int] | None = None
    mode: str = "varying"
    gaze: str = "detected"
    spike: bool = False

    patterns_: Array = field(init=False)
    probabilities_: Array = field(init=False)
    selected_: list[int] = field(init=False)
    _no_source_reason_: str = field(init=False)  # why eyes may have been missed
    _candidates_: Array = field(init=False)  # their patterns, for the scaled data
    _candidate_filters_: Array | None = field(init=False)
    _mixing_: Array = field(init=False)  # the patterns for the scaled data
    _filters_: Array = field(init=False)
    _noise_: Array = field(init=False)
    _in_full_: Mask = field(init=False)  # the sources that gaze="all" concerns
    _tracker_: list[str] = field(init=False)  # the gaze channels at fit
    _spike_: dict[str, Any] | None = field(init=False)  # the fields of a Spike
    _blink_: dict[str, Any] | None = field(init=False)  # the fields of a Blink
    _gate_: dict[str, Any] | None = field(init=False)  # a packed Gate
    _fixed_: Array | None = field(init=False)  # the sources' weights, in that mode
    _background_: float = field(init=False)  # a channel's usual power, 1 to 30 Hz
    _events_: Array = field(init=False)  # rows of onset, duration, and 1 for a blink
    _excerpt_: Array = field(init=False)  # a row of times, then the scaled sources

    _constants = TUNING._asdict() | {"hold": growth.HOLD}
    _any_rate = True
    _delay = 0.25

    @property
    def events_(self) -> mne.Annotations:
        """The blinks and saccades found at fit."""
        onset, duration, is_blink = self._events_.T
        return mne.Annotations(onset, duration, np.where(is_blink, "blink", "saccade"))

    def get_sources(self, inst: Inst) -> Array:
        """Estimate the time courses of the ocular sources.

        Parameters
        ----------
        inst : instance of Raw | Epochs | Evoked
            The recording.

        Returns
        -------
        sources : ndarray, shape (n_sources, n_times)
            Each source as it shows in its largest channel, with epochs laid end to
            end. ``patterns_ @ sources`` is what :meth:`transform` subtracts, apart
            from spike potentials and the gaze that an eye tracker shows.
        """
        with steps.working(self):
            recording = steps.open_fitted(self, steps.container_of(self, inst))
        limit, mixing = self._traits().limit, self._mixing_[recording.present]
        sources = np.zeros((len(self._peaks), recording.n_times))
        whole = self._over_all_of(recording)
        for window, wide in recording.tiles(self._margin) if sources.size else ():
            stored, segment = recording.read(wide)
            part = whole.sources_in(segment) if whole else self._sources(segment)
            part = recording.timeline.faded(part, wide)
            piece = Piece.of(recording, (window, wide), stored, segment, mixing @ part)
            if limit and (share := safe_share(piece, limit)) is not None:
                part *= share
            sources[:, window.start : window.stop] = part[:, window.within(wide)]
        sources *= recording.scales[self._peaks, None]
        return sources

    @property
    def _uses_refs(self) -> bool:
        # Virtual references are mixes of the channels, and so add nothing.
        return bool(getattr(self, "n_eog_", 1))

    @property
    def _margin(self) -> float:
        fitted = hasattr(self, "_fixed_")
        varies = self._fixed_ is None if fitted else self.mode == "varying"
        return _MARGIN if varies else 0.0

    def _traits(self) -> Traits:
        traits = replace(
            super()._traits(),
            subtracts_refs=False,
            large_fit=True,
            takes_breaks=True,
            refits=True,
            estimator_for=self._over_all_of,
            tracks=self.mode == "varying",
            why_not_live=_NO_LIVE_SPIKE if self.spike else "",
        )
        if self.mode == "fixed":  # one matrix cannot filter the leads
            traits = replace(traits, ref_lowpass=None)
        if self._margin and hasattr(self, "_background_"):
            limit = growth.Limit(self._background_, self._constants_["hold"])
            traits = replace(traits, limit=limit)
        return traits

    @property
    def _peaks(self) -> list[int]:
        return self._mixing_.argmax(axis=0).tolist()

    @property
    def _filter(self) -> WienerFilter:
        return WienerFilter(
            self._mixing_,
            self._filters_,
            self._noise_,
            self._in_full_,
            Tuning(*(self._constants_[name] for name in Tuning._fields)),
            Blink(**self._blink_) if self._blink_ else None,
            Gate.unpack(self._gate_) if self._gate_ else None,
            Spike(**self._spike_) if self._spike_ else None,
        )

    def _check_params(self) -> None:
        check_number("max_sources", self.max_sources, 1, 6, integer=True)
        check_number("threshold", self.threshold, 0, 1, above=True)
        check_choice("mode", self.mode, ("varying", "fixed"))
        check_choice("gaze", self.gaze, ("detected", "all"))
        check_choice("spike", self.spike, (True, False))
        if self.spike and self.mode == "fixed":
            raise ValueError(
                "spike=True subtracts a pulse at each saccade, which one matrix cannot "
                "do. Use mode='varying', or spike=False."
            )
        if self.select is not None:
            check_numbers("select", self.select, "None")

    def _fit(self, recording: Recording) -> None:
        segments = recording.sample(SAMPLE_SECONDS, SAMPLE_RATE)
        eyes = Eyes.within(Sample.of(recording, segments))
        sample, n, rows = eyes.sample, len(self.ch_names_), []
        for k, s in enumerate(segments):  # the sample is large, so it is held once
            rows.append(np.vstack([s.data, s.refs[: self.n_eog_]]))
            segments[k] = replace(s, data=rows[k][:n])
        if eyes.misplaced:
            warn(
                "The electrodes' positions contradict the blinks, and are not used. "
                "Check the montage with raw.plot_sensors(show_names=True).",
                CleaningWarning,
            )
        goods, sfreq = [s.good for s in segments], segments[0].sfreq
        hints = Hints(
            sample.times,
            sample.end_to_end(eyes.blinks),
            sample.end_to_end(eyes.saccades),
            _known_source(eyes),
            sample.templates,
        )
        search = Search(
            rows, goods, sfreq, n, self.max_sources, partial(_judge, sample), hints
        )
        likely = search.best(self.threshold)
        if self.gaze == "all":
            likely = search.with_horizontal(likely)
        self.probabilities_, self._candidates_ = search.probabilities, search.patterns
        self._candidate_filters_ = search.filters
        self.selected_ = likely if self.select is None else self._selected()
        self._no_source_reason_ = wiener_report.why_eyes_may_hide(sample)
        overruled = self.probabilities_[self.selected_] < LIKELY
        if self.select is None:  # the eye model's pattern is learned at saccades only
            overruled &= self.probabilities_[self.selected_] >= self.threshold
        chosen = np.array(self.selected_, np.intp)
        model = search.model(chosen, overruled, self.gaze == "all")
        self._mixing_, self._filters_, self._noise_, self._in_full_ = model
        if self.gaze == "all" and self.select is None and not self._in_full_.any():
            warn(
                "gaze='all' has no effect: no source of gaze was found, and the eye "
                "model needs 12 electrodes with positions. Record an HEOG, or fit on "
                "data with large saccades.",
                CleaningWarning,
            )
        self._tracker_ = good_gaze_channels(recording.scan.container.info)
        self._background_ = growth.usual_power([s.data for s in segments], sfreq)
        units = self.scales_[self._peaks]
        self.patterns_ = self._mixing_ * self.scales_[:, None] / units
        self._events_, self._excerpt_ = np.zeros((0, 3)), np.zeros((1, 0))
        self._fixed_ = self._blink_ = self._gate_ = self._spike_ = None
        if units.size:
            mixes = [*map(self._filter.mixes, segments)]
            blink = mean_blink(mixes, goods, self._noise_, sfreq, hints.blinks)
            self._blink_ = None if blink is None else blink._asdict()
            inputs = inputs_of(sample, self._mixing_, self._filters_[BLINK_BAND])
            self._gate_ = Gate.of(
                inputs, ramp_for(n), likeness(self._mixing_), overruled
            ).pack()
            self._events_ = eyes.table(recording.sfreq)
            self._excerpt_ = self._excerpt(segments)
        if self.spike:
            spike = spike_of(recording, self._filter, eyes)
            self._spike_ = None if spike is None else spike._asdict()
        if self.mode == "fixed" and units.size:
            pieces = recording.joined_pieces(_MARGIN)
            self._fixed_ = best_weights(pieces, self.n_eog_, self._sources)
        elif self.mode == "fixed":
            self._fixed_ = np.zeros(self._filters_.shape[1:])

    def _selected(self) -> list[int]:
        chosen = existing(self.select, self.probabilities_.size, "candidates")
        rank = np.linalg.matrix_rank(self._candidates_[:, chosen])
        if rank + self.n_eog_ < len(chosen):
            raise ValueError(
                f"select={self.select!r} names more candidates than the channels can "
                "tell apart. Take fewer."
            )
        return chosen

    def _excerpt(self, segments: list[Segment]) -> Array:
        """Return the times and the sources, from just before the first event."""
        sfreq, onset = segments[0].sfreq, self._events_[:1, 0].sum()
        first = max(sum(s.onset <= onset for s in segments) - 1, 0)
        start = max(int((onset - segments[first].onset - 2) * sfreq), 0)
        parts, left = [], int(_EXCERPT * sfreq)
        for k, s in enumerate(segments[first:]):
            if left > 0:
                span = slice(0, left) if k else slice(start, start + left)
                part = Segment(s.data[:, span], s.refs[:, span], s.good[span], sfreq)
                parts.append(part)
                left -= part.good.size
        sources = np.hstack([*map(self._sources, joined(parts))])
        times = segments[first].onset + (start + np.arange(sources.shape[1])) / sfreq
        return np.vstack([times, sources])

    def _estimate(self, segment: Segment) -> Array:
        if self._fixed_ is None:
            return self._filter(segment)
        return self._mixing_ @ self._sources(segment)

    def _sources(self, segment: Segment) -> Array:
        if self._fixed_ is None:
            return self._filter.sources(segment)
        return self._fixed_ @ np.vstack([segment.data, segment.refs[: self.n_eog_]])

    def _over_all_of(self, recording: Recording) -> WholeRecording | None:
        if self._fixed_ is not None or self._setup_.earlier_release:
            return None
        return over_all_of(recording, self._filter, _MARGIN)

    def _artifact_weights(self) -> tuple[Array, Array]:
        if self._fixed_ is None:
            raise AttributeError(
                "This filter varies in time, and has no operator_. Fit "
                "Wiener(mode='fixed') for one."
            )
        weights, n = self._mixing_ @ self._fixed_, len(self.ch_names_)
        return weights[:, :n], weights[:, n:]

    def _start(self, delay: int | None) -> Estimator:
        if delay is None or not self._mixing_.size or self._fixed_ is not None:
            return self._estimate
        return LiveWienerFilter(self._filter, delay, self.sfreq_)

    def _report(self) -> Report:
        n_events, n_blinks = len(self._events_), int(self._events_[:, 2].sum())
        facts = {"ocular sources": "none found"}
        outcome = were(len(self.selected_), "ocular source").capitalize() + " selected"
        if self._mixing_.size:
            peaks = in_words([*dict.fromkeys(self.ch_names_[i] for i in self._peaks)])
            saccades = counted(n_events - n_blinks, "saccade")
            events = f"{counted(n_blinks, 'blink')} and {saccades}"
            outcome += (
                f", largest at {peaks}. The fit used a sample of at most "
                f"{SAMPLE_SECONDS:g} s of the data, in which it found {events}"
            )
            facts = {
                "ocular sources": f"{len(self._peaks)}, largest at {peaks}",
                f"events in a sample of up to {SAMPLE_SECONDS:g} s": events,
            }
        if self.spike:
            found = "was removed too" if self._spike_ else "was sought, but not found"
            outcome += f". The saccadic spike potential {found}"
        if tracked := bool(self._tracker_) and self._fixed_ is None:
            outcome += (
                f". An eye tracker's gaze ({in_words(self._tracker_)}) was regressed "
                "out of each continuous recording in which it agreed with the EEG"
            )
        changes = np.diff(self._excerpt_[1:]).T
        sizes = np.transpose(np.linalg.qr(changes, "r")) / np.sqrt(max(len(changes), 1))
        patterns = self.scales_[:, None] * (self._mixing_ @ sizes)
        return Report(
            facts,
            self._panels(),
            self._why_nothing(),
            to_remove_more=wiener_report.to_remove_more(
                self.probabilities_, self.selected_
            ),
            to_remove_less=wiener_report.TO_REMOVE_LESS,
            findings=Findings(patterns, n_blinks, n_events),
            outcome=f"{outcome}.",
            removes_nothing=not (self._mixing_.size or self._spike_ or tracked),
            sources=Sources(
                self._candidates_,
                self._candidate_filters_,
                self.probabilities_,
                self.selected_,
            ),
        )

    def _why_nothing(self) -> str:
        if self.select is not None:
            return "select names no candidate."
        if self.probabilities_[:1].sum() >= min(EVEN, self.threshold):
            missed = f"No source reached threshold={self.threshold:g}."
            more = wiener_report.to_remove_more(self.probabilities_, self.selected_)
            return f"{missed} {self._no_source_reason_ or more}"
        return self._no_source_reason_

    def _panels(self) -> list[Panel]:
        candidates = wiener_report.candidate_panels(
            self._candidates_, self.probabilities_, self.selected_
        )
        if not self._mixing_.size:
            return candidates
        peaks = [self.ch_names_[i] for i in self._peaks]
        scale = self.scales_[0] if set(self.ch_types_) == {"eeg"} else None
        removed = wiener_report.source_panels(
            self._mixing_, peaks, self._excerpt_, scale
        )
        return [*removed, wiener_report.event_panel(self._events_), *candidates]


def _known_source(eyes: Eyes) -> Source | None:
    """Return the source that shows the blinks or, without any, the likeliest one."""
    if eyes.probability < POSSIBLE:
        return None
    k = int(eyes.found.ocular.argmax()) if eyes.lids is None else eyes.lids
    gate = opening(eyes.found.gate[k], ramp_for(eyes.sample.n_channels))
    return Source(eyes.patterns[:, k], eyes.filters[k], eyes.found.ocular[k], gate)


def _judge(sample: Sample, patterns: Array, filters: Array) -> tuple[Array, Array]:
    found = detect(sample, patterns, filters)
    return found.ocular, opening(found.gate, ramp_for(sample.n_channels))

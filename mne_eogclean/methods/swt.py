"""Thresholding of the stationary wavelet transform, after Krishnaveni et al."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from .._checks import check_choice, check_number
from .._docs import fill_doc
from .._logging import CleaningWarning, warn
from .._panels import Curves, Maps, Panel
from .._typing import Array, Indices
from ..cleaner.calibration import Calibration, check_wavelet
from ..cleaner.paper import PaperCleaner, all_of
from ..cleaner.traits import Report
from ..cleaner.words import were
from ..kernels.frames import EXTENSION, FADE, Frames
from ..kernels.threads import thread_map
from ..kernels.wavelets import FilterBank, shrink
from ..recording import Recording, Segment

_SLOWEST = 2.0  # Hz; the upper edge of the approximation
_PAPER_RATE = 128.0  # Hz
_OUTLIER = 2.5  # an ocular component shows above this many times its noise


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class SWT(PaperCleaner):
    """Cut the large stationary wavelet coefficients out of each channel.

    It needs no EOG, and works on a single channel. Where it cuts, the brain's part of
    the same band and moment goes too. See :doc:`/methods/swt`.

    Parameters
    ----------
    threshold : '1.5std' | 'mean+2std' | 'universal'
        The limit above which a coefficient is artifact: from the statistics of its
        band, or the universal threshold with the signal's standard deviation.
    over : 'coefficients' | 'maxima'
        What ``'mean+2std'`` is taken over: the magnitudes of a band's coefficients,
        or the largest of them in each frame of the fitted recording.
    function : 'hard' | 'soft' | 'qian'
        What is left of such a coefficient: nothing, its excess over the threshold, or
        the fraction ``1 - (threshold / magnitude) ** q``.
    q : float
        The exponent of Qian's function.
    frame : float
        The length of a frame, in seconds.
    h_freq : float | None
        Bands are cut up to the octave nearest to this frequency, in hertz. With None,
        all bands are.
    wavelet : str
        An orthogonal wavelet of PyWavelets.
    selective : bool
        Take the statistics from the quiet times of the fitted recording, and cut only
        in the channels, bands and moments that the eyes dominate. With False, every
        frame of every channel is cut.
    %(paper_params)s

    Attributes
    ----------
    bands_ : array, shape (n_bands, 2)
        The edges of the bands that are cut, in hertz, the fastest first.
    thresholds_ : array, shape (n_channels, n_bands)
        The thresholds, in the recording's units. Without columns where each frame has
        its own.
    patterns_ : array, shape (n_channels, n_components)
        The patterns of the ocular components that say where to cut, in the recording's
        units. Without columns if none was found, or if not ``selective``.

    References
    ----------
    V. Krishnaveni, S. Jayaraman, N. Malmurugan, A. Kandaswamy and K. Ramadoss (2004).
    Non adaptive thresholding methods for correcting ocular artifacts in EEG. Academic
    Open Internet Journal 13.
    """

    threshold: str = "1.5std"
    over: str = "coefficients"
    function: str = "hard"
    q: float = 2.0
    frame: float = 2.0
    h_freq: float | None = 16.0
    wavelet: str = "coif3"
    selective: bool = True

    bands_: Array = field(init=False)
    thresholds_: Array = field(init=False)
    patterns_: Array = field(init=False)
    _filters_: Array = field(init=False)  # (n_components, n_channels)
    _mixing_: Array = field(init=False)  # (n_channels, n_components)
    _edges_: Array = field(init=False)  # (n_bands,) of the three tables below
    _limits_: Array = field(init=False)  # (n_channels, n_bands)
    _background_: Array = field(init=False)  # (n_channels, n_bands)
    _noise_: Array = field(init=False)  # (n_components, n_bands)

    _constants: ClassVar = {
        "slowest": _SLOWEST,
        "outlier": _OUTLIER,
        "extension": EXTENSION,
        "fade": FADE,
    }
    _any_rate = True
    _delay = 0.25

    @classmethod
    def as_published(cls, **params: Any) -> Self:
        """Return the set-up that the paper found best, row 10 of its Table 1.

        It cuts much of the EEG too; fitting warns of it.

        Parameters
        ----------
        **params : dict
            Parameters to set otherwise, as for the table's other rows.

        Returns
        -------
        cleaner : SWT
            The unfitted cleaner.
        """
        own: dict[str, Any] = {
            "over": "maxima",
            "h_freq": 64.0,
            "selective": False,
            "literal": True,
        }
        return cls(**own | params)

    @property
    def _margin(self) -> float:
        fade, extension = self._constants_["fade"], self._constants_["extension"]
        return (1 + fade) * self.frame + extension

    @property
    def _adjustable(self) -> list[str]:
        names = ["function", "q", "frame", "h_freq", "wavelet", "literal"]
        if not self.selective:  # which needs no calibration
            names.append("selective")
        by_maxima = self.threshold == "mean+2std" and self.over == "maxima"
        if not (self._limits_.size or by_maxima):  # each frame has its own
            names.append("threshold")
        return names

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("threshold", self.threshold, ["1.5std", "mean+2std", "universal"])
        check_choice("over", self.over, ["coefficients", "maxima"])
        check_choice("function", self.function, ["hard", "soft", "qian"])
        check_number("q", self.q, 1, 100)
        check_number("frame", self.frame, 0.5, 12)
        check_number("h_freq", self.h_freq, _SLOWEST, optional=True)
        check_wavelet(self.wavelet)
        check_choice("selective", self.selective, [True, False])

    def _fit(self, recording: Recording) -> None:
        self._warn_of_offsets()
        bank, n_channels = self._bank(recording.sfreq), len(recording.ch_names)
        self.bands_ = _bands(bank)
        self._edges_ = bank.edges
        self._mixing_ = self._limits_ = self._background_ = np.zeros((n_channels, 0))
        self._filters_, self._noise_ = self._mixing_.T, np.zeros((0, 0))
        if self.selective:
            self._calibrate(Calibration(recording), bank)
        elif self.threshold == "1.5std" and self.function == "hard":
            warn(
                "SWT with selective=False and threshold='1.5std', as published, cuts "
                "every frame, blink or no blink. That takes about half of the power of "
                "clean EEG. Use selective=True, or threshold='mean+2std'.",
                CleaningWarning,
            )
        if self.threshold == "mean+2std" and self.over == "maxima":
            maxima = self._maxima(all_of(recording), bank)
            self._limits_ = maxima.mean(axis=0) + 2 * maxima.std(axis=0)
        self.thresholds_ = self._limits_ * recording.scales[:, None]
        self.patterns_ = self._mixing_ * recording.scales[:, None]

    def _maxima(self, segments: list[Segment], bank: FilterBank) -> Array:
        """Return the largest magnitudes, shaped (n_frames, n_channels, n_bands)."""
        maxima = []
        for segment in segments:
            frames = self._frames(segment)
            for index in map(frames.index, frames.starts(segment.start)):
                if segment.good[index[frames.own]].all():
                    bands = bank.analyze(segment.data[:, index])
                    maxima.append([np.abs(c[:, frames.own]).max(1) for c in bands])
        if len(maxima) < 2:
            raise ValueError(
                f"over='maxima' needs two frames of {self.frame:g} s outside bad "
                "spans. Fit on a longer recording, or pass over='coefficients'."
            )
        return np.swapaxes(maxima, 1, 2)

    def _frames(self, segment: Segment) -> Frames:
        times = self.frame, self._constants_["extension"]
        length, extension = (round(t * segment.sfreq) for t in times)
        fade = 0.0 if self.literal else self._constants_["fade"]
        return Frames(length, extension, segment.good.size, fade)

    def _calibrate(self, sample: Calibration, bank: FilterBank) -> None:
        """Learn the quiet level of each band, and the components that show the eyes."""
        slow = self._bank(sample.sfreq)
        active = sample.eyes_active()
        x, quiet = sample.data, sample.good & ~active
        levels = sample.background(slow, x, quiet)
        seen = sample.bandpass(x)
        found = sample.separate(seen, active)
        if found and (chosen := sample.ocular(found, x)).size:
            self._filters_ = found.filters[:, chosen].T
            self._mixing_ = found.patterns[:, chosen]
            noise = sample.component_noise(slow, x, found, chosen, active)
            self._noise_ = bank.interpolate(noise, slow.edges)
            # Busy eyes spill into the quiet times, so count only the brain's part.
            brain = x - self._mixing_ @ (self._filters_ @ x)
            rest = sample.background(slow, brain, quiet)
            levels = np.minimum(levels, np.sqrt(rest**2 + self._mixing_**2 @ noise**2))
        self._background_ = std = bank.interpolate(levels, slow.edges)
        # The statistics of a Gaussian background, whose power is that of its bands.
        size = math.sqrt(2 / math.pi) + 2 * math.sqrt(1 - 2 / math.pi)
        total = np.linalg.norm(levels, axis=1, keepdims=True)
        self._limits_ = {
            "1.5std": 1.5 * std,
            "mean+2std": size * std,
            "universal": total * self._universal(bank),
        }[self.threshold]

    def _bank(self, sfreq: float) -> FilterBank:
        slowest = self._constants_["slowest"]
        return FilterBank.between(self.wavelet, sfreq, slowest, self.h_freq)

    def _universal(self, bank: FilterBank) -> Array:
        """Return each band's universal threshold for a signal of unit variance.

        The paper's coefficients grow by √2 a level from 128 Hz down. Ours do not, so
        the threshold shrinks instead, and is the same at any sampling rate.
        """
        edges = np.append(bank.edges[:-1], 2 * bank.edges[-1])
        return np.sqrt(2 * math.log(_PAPER_RATE * self.frame) * edges / _PAPER_RATE)

    def _estimate(self, segment: Segment) -> Array:
        x, bank = segment.data, self._bank(segment.sfreq)
        artifact = np.zeros_like(x)
        if self.selective and not len(self._filters_):
            return artifact
        frames = self._frames(segment)
        cut: Callable[..., tuple[Indices | slice, Array]]
        if self.selective:
            fitted = self._limits_, self._background_, self._noise_
            limits, usual, noise = (bank.interpolate(t, self._edges_) for t in fitted)
            sources = self._filters_ @ x
            cut = partial(self._cut_ocular, bank, x, sources, limits, usual, noise)
        else:
            cut = partial(self._cut_all, bank, x, frames.own)

        def add(start: int) -> None:
            rows, result = cut(frames.index(start))
            times, result = frames.taper(start, result)
            artifact[rows, times] += result

        # Neighbouring frames overlap, so they must not be added at the same time.
        starts = frames.starts(segment.start)
        thread_map(add, starts[0::2])
        thread_map(add, starts[1::2])
        return artifact

    def _cut_all(
        self, bank: FilterBank, data: Array, own: slice, index: Indices
    ) -> tuple[slice, Array]:
        """Return what the published rule cuts from an extended frame."""
        x = data.take(index, axis=1)
        universal = x[:, own].std(axis=1, keepdims=True) * self._universal(bank)
        learned = self._limits_.size and bank.interpolate(self._limits_, self._edges_)

        def cut(band: int, values: Array) -> Array:
            if isinstance(learned, np.ndarray):
                limit = learned[:, band]
            elif self.threshold == "universal":
                limit = universal[:, band]
            elif self.threshold == "1.5std":
                limit = 1.5 * values[:, own].std(axis=1)
            else:
                size = np.abs(values[:, own])
                limit = size.mean(axis=1) + 2 * size.std(axis=1)
            return self._removed(values, limit[:, None])

        return slice(None), bank.filter(x, cut)

    def _cut_ocular(
        self,
        bank: FilterBank,
        data: Array,
        sources: Array,
        limits: Array,
        background: Array,
        noise: Array,
        index: Indices,
    ) -> tuple[Indices, Array]:
        """Return the channels that the eyes dominate in a frame, and what is cut."""
        dominated, outlier = [], self._constants_["outlier"]
        for band, values in enumerate(bank.analyze(sources[:, index], coarse=True)):
            ocular = shrink(values, outlier * noise[:, band, None], "hard")
            dominated.append(np.abs(self._mixing_ @ ocular) > background[:, band, None])
        rows = np.flatnonzero(np.any(dominated, axis=(0, 2)))

        def cut(band: int, values: Array) -> Array:
            removed = self._removed(values, limits[rows, band, None])
            return removed * dominated[band][rows]

        return rows, bank.filter(data.take(index, axis=1)[rows], cut, coarse=True)

    def _removed(self, values: Array, limit: Array) -> Array:
        """Return the part of the coefficients that the thresholding function takes."""
        large = shrink(values, limit, "hard")
        if self.function == "hard":
            return large
        return large - shrink(values, limit, self.function, self.q)

    def _report(self) -> Report:
        bank = self._bank(self.sfreq_)  # h_freq may have changed since the fit
        bands = _bands(bank)
        facts = {"Bands cut": f"{len(bands)}, up to {bands.max():.3g} Hz"}
        if self.selective:
            facts["Ocular components"] = str(len(self._filters_))
        freqs = np.linspace(0, min(2 * bands.max(), self.sfreq_ / 2), 400)
        gains = bank.gains(freqs)
        names = [f"{low:.3g}-{high:.3g} Hz" for low, high in bands]
        lines = dict(zip(names, gains, strict=True))
        panels: list[Panel] = [
            Curves("Bands that are cut", freqs, lines, "Frequency (Hz)", "Gain")
        ]
        if len(self._filters_):
            labels = [str(k + 1) for k in range(len(self._filters_))]
            panels.append(Maps("Where the eyes show", self._mixing_, labels))
        outcome = f"Bands up to {self.bands_.max():.3g} Hz were thresholded."
        count = len(self._filters_)
        if self.selective:
            found = f"{were(count, 'ocular component').capitalize()} found."
            outcome = f"{found} {outcome}" if count else found
        idle = self.selective and not count
        return Report(facts, panels, outcome=outcome, removes_nothing=idle)


def _bands(bank: FilterBank) -> Array:
    """Return each band's lower and upper edge."""
    return np.column_stack([np.append(bank.edges[1:], 0), bank.edges])

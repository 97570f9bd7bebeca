"""Denoising by deflation, after Sameni and Gouy-Pailler."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from .._checks import check_choice, check_number
from .._docs import fill_doc
from .._logging import log
from .._panels import Curves, Maps, Panel
from .._typing import Array, Indices, Mask
from ..cleaner.calibration import Calibration, Components, check_wavelet
from ..cleaner.paper import PaperCleaner
from ..cleaner.traits import Report, Traits
from ..cleaner.words import counted, were
from ..kernels.filters import lowpass
from ..kernels.wavelets import FilterBank, mirror, noise_level, shrink, sure_threshold
from ..recording import Recording, Segment


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class Deflation(PaperCleaner):
    """Remove the components whose power gathers where the eyes are active.

    Each iteration marks the active epochs, ranks components by a generalised
    eigendecomposition, and subtracts the wavelet-denoised course of the first few.
    See :doc:`/methods/deflation`.

    Parameters
    ----------
    window : float
        The length of the power envelope's window, in seconds.
    threshold : 'auto' | 'gamma' | float
        Where the reference's power counts as active: above what a Gamma distribution
        fitted to the background allows, or above a fraction of its peak. ``'auto'``
        adds the detected blinks and saccades and the most powerful fifth of the time
        to the Gamma test, and leaves out the times at which the eyes are still.
    n_components : int | None
        The most components to denoise in an iteration. With None, the effective
        number of dimensions. If ``literal``, a given number is always denoised.
    denoiser : 'garrote' | 'soft' | 'null'
        How to shrink the components' wavelet coefficients at the SURE threshold.
        ``'null'`` removes the components whole, which lowers the data's rank.
    noise : 'each' | 'finest'
        Where the noise level for that threshold is measured: in each band, or in the
        finest alone, which takes the noise to be white.
    wavelet : str
        An orthogonal wavelet of PyWavelets.
    l_freq : float
        The wavelet levels end at the octave nearest to this frequency, in hertz.
    h_freq : float | None
        The wavelet denoisers leave alone what is faster than this, in hertz.
    max_iter : int
        The most iterations.
    stop : float | None
        Stop once Δ, the share of the energy in the active epochs, is no more than
        this. With None, once it is no more than their share of the time.
    include_eog : bool
        Whether EOG leads take part in the components. This separates eyes and brain
        better, but :meth:`transform` then needs the leads too.
    robust : bool
        Learn from 1-25 Hz, measure the noise at quiet times, shrink the slowest band
        like the others, and denoise only components that look ocular, three in an
        iteration at most.
    %(paper_params)s

    Attributes
    ----------
    n_iter_ : int
        The number of iterations that removed something.
    delta_ : array, shape (n_iter + 1,)
        Δ of the input, and after each iteration.
    channel_deltas_ : array, shape (n_iter + 1, n_channels)
        The same for each channel, δ.
    dimensions_ : array of int, shape (n_iter + 1,)
        The effective number of dimensions of the input, and after each iteration.
    patterns_ : array, shape (n_channels, n_denoised)
        The patterns of the denoised components, in the recording's units.
    iterations_ : array of int, shape (n_denoised,)
        The iteration, from 1, in which each component was denoised.

    References
    ----------
    R. Sameni and C. Gouy-Pailler (2014). An iterative subspace denoising algorithm
    for removing electroencephalogram ocular artifacts. Journal of Neuroscience
    Methods 225, 97-105.
    """

    window: float = 0.3
    threshold: str | float = "auto"
    n_components: int | None = None
    denoiser: str = "garrote"
    noise: str = "each"
    wavelet: str = "sym5"
    l_freq: float = 1.0
    h_freq: float | None = 30.0
    max_iter: int = 3
    stop: float | None = None
    include_eog: bool = True
    robust: bool = True

    n_iter_: int = field(init=False)
    delta_: Array = field(init=False)
    channel_deltas_: Array = field(init=False)
    dimensions_: Indices = field(init=False)
    patterns_: Array = field(init=False)
    iterations_: Indices = field(init=False)
    _filters_: Array = field(init=False)  # (n_denoised, n_rows): channels, then leads
    _mixing_: Array = field(init=False)  # (n_rows, n_denoised)
    _thresholds_: Array = field(init=False)  # (n_denoised, n_bands)
    _edges_: Array = field(init=False)  # (n_bands,)

    _min_channels = 2
    _min_seconds = 5.0
    _any_rate = True
    _zero_mean = True

    @classmethod
    @fill_doc
    def as_published(cls, **params: Any) -> Self:
        """Return the automatic set-up of the paper's simulation study.

        %(as_published)s
        """
        published: dict[str, Any] = {
            "threshold": "gamma",
            "n_components": 1,
            "denoiser": "soft",
            "noise": "finest",
            "l_freq": 0.5,
            "h_freq": None,
            "stop": 0.0,
            "include_eog": False,
            "robust": False,
            "literal": True,
        }
        return cls(**(published | params))

    @property
    def _uses_refs(self) -> bool:
        return self._filters_.shape[1] > len(self.patterns_)

    @property
    def _margin(self) -> float:
        if self.denoiser == "null":
            return 0.0
        # Iterations add to the reach only through the far tails of the wavelets.
        return 1.5 * self._bank(self.sfreq_).reach / self.sfreq_

    @property
    def _delay(self) -> float:
        return 0.0 if self.denoiser == "null" else 0.25

    @property
    def _adjustable(self) -> list[str]:
        names = ["wavelet", "l_freq", "h_freq", "literal"]
        # A fit with denoiser="null" learns no thresholds.
        return [*names, "denoiser"] if self._thresholds_.any() else names

    def _traits(self) -> Traits:
        return replace(super()._traits(), subtracts_refs=False)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("window", self.window, 0.02, 5)
        if isinstance(self.threshold, str):
            check_choice("threshold", self.threshold, ["auto", "gamma"])
        else:
            check_number("threshold", self.threshold, 0, 1, above=True)
        check_number("n_components", self.n_components, 1, integer=True, optional=True)
        check_choice("denoiser", self.denoiser, ["garrote", "soft", "null"])
        check_choice("noise", self.noise, ["each", "finest"])
        check_wavelet(self.wavelet)
        check_number("l_freq", self.l_freq, 0.1, 8)
        check_number("h_freq", self.h_freq, 4 * self.l_freq, optional=True)
        check_number("max_iter", self.max_iter, 1, 50, integer=True)
        check_number("stop", self.stop, 0, 1, optional=True)
        check_choice("include_eog", self.include_eog, [True, False])
        check_choice("robust", self.robust, [True, False])

    def _fit(self, recording: Recording) -> None:
        sample = Calibration(recording, self.literal)
        n_channels, bank = len(sample.data), self._bank(sample.sfreq)
        x = np.vstack([sample.data, sample.leads]) if self.include_eog else sample.data
        prepare = sample.bandpass if self.robust else np.copy
        seen = prepare(x)
        traces = sample.traces if len(sample.traces) else _principal(seen[:n_channels])
        mark = partial(sample.active, window=self.window, threshold=self.threshold)
        active = mark(sample.reference(prepare(traces)))
        energies = [_energies(seen[:n_channels], active, sample.good)]
        self._reset(len(x), bank)
        dimensions, done = [], False
        for iteration in range(1, self.max_iter + 2):
            found = sample.separate(seen, active)
            dimensions.append(found.dimension if found else 0)
            if found is None or done or iteration > self.max_iter:
                break
            fixed = self.literal and self.n_components
            chosen = np.arange(found.ratios.size if fixed else found.dimension)
            if self.robust:
                chosen = sample.ocular(found, x)
            chosen = chosen[: self.n_components]
            if self.denoiser == "null":  # never the last dimension
                chosen = chosen[: found.ratios.size - 1]
            if not chosen.size:
                break
            filters, patterns = found.filters[:, chosen].T, found.patterns[:, chosen]
            thresholds = self._learn_thresholds(sample, x, found, chosen, active)
            denoise = partial(self._denoise, bank=bank, thresholds=thresholds)
            sources, reference = sample.apply(denoise, filters @ x), filters @ seen
            x -= patterns @ sources
            seen -= patterns @ prepare(sources)
            self._append(iteration, filters, patterns, thresholds)
            energies.append(_energies(seen[:n_channels], active, sample.good))
            during, total = energies[-1].sum(axis=1)
            share = active[sample.good].mean()
            done = during <= total * (share if self.stop is None else self.stop)
            active = mark(reference)
        during, total = np.swapaxes(energies, 0, 1)
        total = np.maximum(total, np.finfo(float).tiny)
        self.delta_ = during.sum(axis=1) / total.sum(axis=1)
        self.channel_deltas_ = during / total
        self.dimensions_ = np.array(dimensions)
        self.n_iter_ = len(energies) - 1
        self.patterns_ = self._mixing_[:n_channels] * recording.scales[:, None]
        log(f"Denoised {self.iterations_.size} component(s)")

    def _reset(self, n_rows: int, bank: FilterBank) -> None:
        self._edges_ = bank.edges
        self._filters_, self._mixing_ = np.zeros((0, n_rows)), np.zeros((n_rows, 0))
        self._thresholds_ = np.zeros((0, bank.edges.size))
        self.iterations_ = np.zeros(0, np.intp)

    def _append(
        self, iteration: int, filters: Array, patterns: Array, thresholds: Array
    ) -> None:
        self._filters_ = np.vstack([self._filters_, filters])
        self._mixing_ = np.hstack([self._mixing_, patterns])
        self._thresholds_ = np.vstack([self._thresholds_, thresholds])
        self.iterations_ = np.append(self.iterations_, [iteration] * len(filters))

    def _learn_thresholds(
        self,
        sample: Calibration,
        x: Array,
        found: Components,
        chosen: Indices,
        active: Mask,
    ) -> Array:
        """Return each component's threshold in each band."""
        bank = self._bank(sample.sfreq)
        thresholds = np.zeros((chosen.size, bank.edges.size))
        if self.denoiser == "null":
            return thresholds
        y = found.filters[:, chosen].T @ x
        if self.noise == "finest":
            finest = noise_level(next(sample.coefficients(bank, y))[:, sample.good])
            widths = -np.diff(bank.edges, append=0)
            noise = np.outer(np.maximum(finest, 1e-12), np.sqrt(widths / widths[0]))
        elif self.robust:
            noise = sample.component_noise(bank, x, found, chosen, active)
        else:
            noise = sample.background(bank, y, sample.good)
        for band, values in enumerate(sample.coefficients(bank, y)):
            if self.robust or band < bank.edges.size - 1:
                n = sample.good.sum() * bank.edges[band] / sample.sfreq
                for k, level in enumerate(noise[:, band]):
                    z = values[k, sample.good] / level
                    limit = sure_threshold(z, n, self.denoiser == "garrote")
                    thresholds[k, band] = level * limit
        return thresholds

    def _bank(self, sfreq: float) -> FilterBank:
        return FilterBank.between(self.wavelet, sfreq, self.l_freq, self.h_freq)

    def _denoise(self, y: Array, bank: FilterBank, thresholds: Array) -> Array:
        """Return the part of the components that is taken for artifact."""
        if self.denoiser == "null":
            return y
        n = y.shape[1]
        # Wavelet bands alone would let strong mains noise through.
        if self.h_freq is not None and self.h_freq < 0.45 * bank.sfreq:
            y = lowpass(y, bank.sfreq, self.h_freq)
        rule = "soft" if self.denoiser == "soft" else "qian"  # garrote: Qian's, q = 2
        return bank.filter(
            y[:, mirror(n, bank.reach)],
            lambda band, values: shrink(values, thresholds[:, band, None], rule),
        )[:, :n]

    def _estimate(self, segment: Segment) -> Array:
        n_channels, bank = len(segment.data), self._bank(segment.sfreq)
        leads = self._filters_[:, n_channels:]
        y = self._filters_[:, :n_channels] @ segment.data
        if leads.size:
            y += leads @ segment.refs[: leads.shape[1]]
        thresholds = bank.interpolate(self._thresholds_, self._edges_)
        # An iteration changes the later ones' components through these weights alone.
        crosstalk = self._filters_ @ self._mixing_
        for iteration in range(1, self.n_iter_ + 1):
            now, later = self.iterations_ == iteration, self.iterations_ > iteration
            y[now] = self._denoise(y[now], bank, thresholds[now])
            y[later] -= crosstalk[later][:, now] @ y[now]
        return self._mixing_[:n_channels] @ y

    def _report(self) -> Report:
        facts = {
            "Iterations": str(self.n_iter_),
            "Components denoised": str(self.iterations_.size),
            "Energy in active epochs": " → ".join(f"{d:.0%}" for d in self.delta_),
        }
        lines = {
            "all channels (Δ)": 100 * self.delta_,
            "highest channel (δ)": 100 * self.channel_deltas_.max(axis=1),
            "lowest channel (δ)": 100 * self.channel_deltas_.min(axis=1),
        }
        steps = np.arange(self.n_iter_ + 1.0)
        title = "Energy in the active epochs"
        panels: list[Panel] = [Curves(title, steps, lines, "Iteration", "Share (%)")]
        if self.n_iter_:
            labels = [f"{k} (iteration {i})" for k, i in enumerate(self.iterations_, 1)]
            maps = self._mixing_[: len(self.patterns_)]
            panels.append(Maps("Denoised components", maps, labels))
        denoised = were(self.iterations_.size, "component").capitalize()
        within = f" in {counted(self.n_iter_, 'iteration')}" if self.n_iter_ else ""
        outcome = f"{denoised} denoised{within}."
        return Report(facts, panels, outcome=outcome, removes_nothing=not self.n_iter_)


def _principal(x: Array) -> Array:
    """Return the strongest component, the reference of last resort."""
    return np.linalg.eigh(x @ x.T)[1][:, -1:].T @ x


def _energies(x: Array, active: Mask, good: Mask) -> Array:
    """Return each channel's energy in the active epochs, and in all."""
    return np.array([np.einsum("ij,ij,j->i", x, x, 1.0 * at) for at in (active, good)])

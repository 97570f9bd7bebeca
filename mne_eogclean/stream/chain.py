"""From a stream's samples to their artifact, through one model after another."""

from functools import partial

import numpy as np

from .._typing import Array, Mask
from ..kernels.causal import pole
from ..recording.setup import Setup
from .live import Live, Reader
from .model import Model
from .refit import Refitter

# Seconds for which a new estimator's output is discarded; its slowest band is shorter.
_WARM_UP = 2.0
_FADE = 1.0  # s in which it then takes over


class Stage:
    """A fitted model, running on the rows ``names`` of a stream."""

    def __init__(
        self, names: list[str], reference: Array | None, delay: int, model: Model
    ) -> None:
        assert model.start is not None
        self.setup = setup = model.setup
        self._reader = Reader(
            setup, names, reference, model.ref_lowpass, model.uses_refs
        )
        self._estimate = model.start(delay)
        self._failing: list[int] = []
        self.usual_power = np.full(len(names), np.inf)  # see `Limiter`
        rows = [*map(names.index, setup.ch_names)]
        self.usual_power[rows] = model.usual_power * setup.scales[: len(rows)] ** 2

    def __call__(self, x: Array, good: Mask) -> Array:
        """Return the artifact in each row."""
        return self._reader.artifact(self._estimate(self._reader.segment(x, good)))

    def allow_for(self, errors: Array) -> None:
        """Tell an estimator that weighs its noise how well the rows are predicted."""
        rows = np.flatnonzero(errors).tolist()
        if rows != self._failing and hasattr(self._estimate, "allow_for"):
            self._estimate.allow_for(self._reader.errors(errors))
        self._failing = rows


class Chain:
    """Repairs the first ``n`` rows of a setup, and estimates their artifact.

    A model without a fit estimates nothing, until a fit on the signal does.
    """

    def __init__(
        self,
        model: Model,
        setup: Setup,
        n: int,
        reference: Array | None,
        delay: int,
        refitter: Refitter | None,
    ) -> None:
        self.setup, self.reference, self.refitter = setup, reference, refitter
        self._live, self._names = Live(setup, n, reference), setup.row_names[:n]
        self._build = partial(Stage, self._names, reference, delay)
        self._warm_up = int(_WARM_UP * setup.sfreq) + delay
        model = model.with_setup(setup) if model.with_setup else model
        self._stage = self._build(model) if model.start else None
        self._next: Stage | None = None  # warming up, or fading in
        self._next_age = 0

    @property
    def calibrated(self) -> bool:
        """Whether the estimate is that of a fit on data."""
        return self._stage is not None and self._stage.setup.measured

    @property
    def usual_power(self) -> Array:
        """The rows' background power, by which an estimate is held back."""
        stage = self._next or self._stage
        return stage.usual_power if stage else np.full(len(self._names), np.inf)

    def __call__(self, x: Array) -> tuple[Array, Mask]:
        """Return the artifact in the next samples, and where rows are failing."""
        repaired, x, (replaced, failing, good, _) = self._live(x)
        if self.refitter:
            self.refitter.keep(repaired, replaced)
        artifact = self._stage(x, good) if self._stage else np.zeros(x.shape)
        if self._next:
            ages = self._next_age + np.arange(1, x.shape[1] + 1) - self._warm_up
            share = np.clip(ages / (_FADE * self.setup.sfreq), 0.0, 1.0)
            artifact += share * (self._next(x, good) - artifact)
            self._next_age += x.shape[1]
            if share[-1] == 1:
                self._stage, self._next = self._next, None
        return artifact, failing

    def end_block(self) -> None:
        """Allow for failing rows, and start a fit or take one over if it is time."""
        monitor, refitter = self._live.monitor, self.refitter
        for running in filter(None, (self._stage, self._next)):
            running.allow_for(monitor.errors)
        stage = refitter and refitter.end_block(monitor.residuals, self._build)
        if stage and not self._next:
            self._next, self._next_age = stage, 0
            rows = [*map(self._names.index, stage.setup.row_names)]
            self._live.poles[rows] = pole(stage.setup.live_cutoffs, self.setup.sfreq)

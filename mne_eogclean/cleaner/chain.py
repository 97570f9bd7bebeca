"""From a stream's samples to their artifact, through one cleaner after another."""

from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array, Mask
from ..kernels.causal import pole
from ..recording.live import Live, Reader
from ..recording.setup import Setup
from .refit import Refitter

_WARM_UP = 2.0  # s for which a new estimator runs unheard; its slowest band is shorter
_FADE = 1.0  # s in which it then takes over


class Stage:
    """A fitted cleaner, running on the rows ``names`` of a stream."""

    def __init__(
        self, names: list[str], reference: Array | None, delay: int, cleaner: Any
    ) -> None:
        self.setup: Setup = cleaner._setup_
        self._reader = Reader(
            self.setup, names, reference, cleaner._ref_lowpass, bool(cleaner._uses_refs)
        )
        self._estimate = cleaner._online(delay, self.setup.sfreq)
        self._failing: list[int] = []
        self.usual = np.full(len(names), np.inf)  # see `Limiter`
        if cleaner._background is not None:
            rows = [*map(names.index, cleaner.ch_names_)]
            self.usual[rows] = cleaner._background.usual * cleaner.scales_**2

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

    A ``cleaner`` that is not fitted estimates nothing, until a fit on the signal does.
    """

    def __init__(
        self,
        cleaner: Any,
        setup: Setup,
        n: int,
        reference: Array | None,
        delay: int,
        refitter: Refitter | None,
    ) -> None:
        self.setup, self.reference, self.refitter = setup, reference, refitter
        self._live, self._names = Live(setup, n, reference), setup.row_names[:n]
        self._build = partial(Stage, self._names, reference, delay)
        self._lead_in = int(_WARM_UP * setup.sfreq) + delay
        self._stage: Stage | None = None
        self._coming: Stage | None = None
        self._age = 0
        if cleaner.__sklearn_is_fitted__():
            if not setup.measured:
                cleaner = deepcopy(cleaner)
                cleaner._adopt(setup)
                cleaner._fit_blind()
            self._stage = self._build(cleaner)

    @property
    def calibrated(self) -> bool:
        """Whether the estimate is that of a fit on data."""
        return self._stage is not None and self._stage.setup.measured

    @property
    def usual(self) -> Array:
        """The rows' background power, by which an estimate is held back."""
        stage = self._coming or self._stage
        return stage.usual if stage else np.full(len(self._names), np.inf)

    def __call__(self, x: Array) -> tuple[Array, Mask]:
        """Return the artifact in the next samples, and where rows are failing."""
        repaired, x, (replaced, failing, good, _) = self._live(x)
        if self.refitter:
            self.refitter.keep(repaired, replaced)
        artifact = self._stage(x, good) if self._stage else np.zeros(x.shape)
        if self._coming:
            ages = self._age + np.arange(1, x.shape[1] + 1) - self._lead_in
            share = np.clip(ages / (_FADE * self.setup.sfreq), 0.0, 1.0)
            artifact += share * (self._coming(x, good) - artifact)
            self._age += x.shape[1]
            if share[-1] == 1:
                self._stage, self._coming = self._coming, None
        return artifact, failing

    def end_block(self) -> None:
        """Allow for failing rows, and start a fit or take one over if it is time."""
        monitor, refitter = self._live.monitor, self.refitter
        for running in filter(None, (self._stage, self._coming)):
            running.allow_for(monitor.errors)
        stage = refitter and refitter.end_block(monitor.residuals, self._build)
        if stage and not self._coming:
            self._coming, self._age = stage, 0
            rows = [*map(self._names.index, stage.setup.row_names)]
            self._live.poles[rows] = pole(stage.setup.live_cutoffs, self.setup.sfreq)

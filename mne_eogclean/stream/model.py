"""What a fit hands to a stream."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import mne
import numpy as np

from .._typing import Array
from ..recording import Segment
from ..recording.container import Container
from ..recording.setup import Setup

# Takes successive segments, and returns their artifact. It may keep a state. If it has
# a method ``allow_for(errors)``, it is told of the channels that are only predicted.
Estimator: TypeAlias = Callable[[Segment], Array]


class Findings(NamedTuple):
    """What a fit knows of the eyes."""

    # Columns over the fit's channels, in the data's units. Their outer product is the
    # covariance of the artifact's changes from sample to sample.
    patterns: Array
    n_blinks: int
    n_events: int


@dataclass(frozen=True)
class Model:
    """A method as a stream runs it."""

    name: str
    setup: Setup
    delay: float  # s; the default
    looks_ahead: bool  # otherwise it has no use for a delay
    # Returns an estimator that is so many samples late; None if there is no fit yet.
    start: Callable[[int], Estimator] | None = None
    uses_refs: bool = True
    ref_lowpass: float | None = None
    usual_power: float = np.inf  # of the scaled background; it limits the estimate
    findings: Findings | None = None
    # For a start without data: returns the model for the scales that the stream finds.
    with_setup: "Callable[[Setup], Model] | None" = None
    # For a stream that fits: returns the model of its recent samples, or of a
    # simulation, which serves to compile the kernels beforehand.
    refit: "Callable[[Container], Model] | None" = None
    example: "Callable[[], Model] | None" = None


class HasModel(Protocol):
    """What a stream is started from: a cleaner."""

    def __stream_model__(self, info: mne.Info | None, refits: bool) -> Model:
        """Return the model of the fit or, given an Info, one without calibration."""

"""The blinks and saccades as they are reported."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._typing import Array
from ..kernels.events import Events
from .eyes import Eyes


@dataclass(frozen=True)
class Listing(Events):
    """Events with the detector's probabilities."""

    probability: Array


def list_events(eyes: Eyes, sfreq: float) -> Listing:
    """Return the events, in samples from the recording's start."""
    events, found = eyes.events(sfreq), eyes.found
    chances = np.array([found.saccade, np.maximum(found.blink_up, found.blink_down)])
    chances = (found.ocular[:, None] * chances).max(axis=1, initial=0.0)
    frames = eyes.sample.frames_at(events.peak / sfreq)
    near = ndimage.maximum_filter1d(chances, 3)
    return Listing(**vars(events), probability=near[1 * events.is_blink, frames])

"""MNE in and out: channels, references, faults, and reading and writing samples.

A `Container` reads the MNE object. A `Scan` goes through its samples once, and finds
their faults and drift. A `Setup` holds the channels, references and scales of a fit.
A `Recording` joins a scan and a setup, and hands out preprocessed `Segment`s.
"""

from .prepare import open_recording
from .recording import Recording
from .segment import Segment

__all__ = ["Recording", "Segment", "open_recording"]

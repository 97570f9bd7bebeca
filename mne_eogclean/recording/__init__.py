"""MNE plumbing: channel roles, references, breaks, and data in and out."""

from .opening import open_recording
from .reader import Recording
from .segment import Segment

__all__ = ["Recording", "Segment", "open_recording"]

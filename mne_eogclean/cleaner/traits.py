"""What a method tells the shared code about itself, and about its fit."""

from collections.abc import Callable
from dataclasses import dataclass, field

from .._panels import Panel
from .._typing import Array
from ..kernels.growth import Limit
from ..recording import Recording
from ..recording.setup import Treatment
from ..stream.model import Estimator, Findings

_COMPARE = "method='auto' or compare_methods() may show a better result."


@dataclass(frozen=True)
class Traits:
    """The switches of a method, as ``_traits()`` returns them."""

    ref_lowpass: float | None  # Hz, above which the references are cut
    treatment: Treatment = "repaired"
    # If it uses the references, their brain activity is subtracted with them.
    subtracts_refs: bool = True
    large_fit: bool = False  # in memory; the result's copy is then made after it
    takes_breaks: bool = False  # its estimator takes many epochs in one segment
    stateful: bool = False  # its estimator must get the pieces in order
    # With this, an estimate is held back so that it enlarges nothing. The method then
    # also promises to leave the EEG between the eyes' events alone.
    limit: Limit | None = None
    # If it gains from seeing a whole recording first, this gives the estimator for one.
    estimator_for: Callable[[Recording], Estimator | None] | None = None
    tracks: bool = False  # it follows an eye tracker, and so takes none for an EOG
    why_not_live: str = ""  # if it cannot stream with these parameters
    fits_blind: bool = False  # _fit takes None, to start a stream without data
    refits: bool = False  # it fits fast enough to do so during a stream
    # It is one mix of the channels, which drift does not mislead. In a stream, it then
    # gains more from undistorted blinks than from a higher cutoff.
    bears_drift: bool = False


@dataclass(frozen=True)
class Sources:
    """All candidates of a fit, in the order in which ``select`` numbers them."""

    patterns: Array  # (n_channels, n_candidates), for the scaled data
    # From the scaled channels, then any real leads, to the time courses that go with
    # the patterns. None if an earlier release did not save them.
    filters: Array | None
    probabilities: Array
    removed: list[int]


@dataclass(frozen=True)
class Report:
    """What a fit has found, as ``_report()`` returns it."""

    facts: dict[str, str] = field(default_factory=dict)
    panels: list[Panel] | None = None  # what plot() draws, if the method can
    why_nothing: str = ""  # is removed, if not for want of ocular activity
    to_remove_more: str = _COMPARE  # what a user may try
    to_remove_less: str = _COMPARE
    findings: Findings | None = None  # for a method that refits
    sources: Sources | None = None  # for a method that takes ``select``
    outcome: str = ""  # whole sentences on what is removed, for describe()
    removes_nothing: bool = False

"""The sources among which a fit has chosen, for a person to review."""

from typing import Any, NamedTuple

import numpy as np


class Candidate(NamedTuple):
    """A source that a fit has judged."""

    number: int  # as ``select`` takes it
    probability: float  # that it is ocular; NaN if the detector was not asked
    peak_channel: str
    status: str  # "remove" or "keep"


def list_candidates(cleaner: Any) -> list[Candidate]:
    """Return a fitted cleaner's candidates; a method without ``select`` has none.

    A new fit on the same data numbers them alike, whatever ``select`` is.
    """
    cleaner._check_fitted()
    if (sources := cleaner._report().sources) is None:
        return []
    peaks = np.abs(sources.patterns).argmax(axis=0)
    return [
        Candidate(
            number,
            float(sources.probabilities[number]),
            cleaner.ch_names_[peak],
            "remove" if number in sources.removed else "keep",
        )
        for number, peak in enumerate(peaks)
    ]

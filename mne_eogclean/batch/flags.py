"""Which files of a run need a look, and the moment that shows why."""

import re
from typing import TYPE_CHECKING

import numpy as np

from .records import Record

if TYPE_CHECKING:  # it imports Matplotlib, which only the workers need
    from ..report import Assessment

_SHOWN_S = 5.0
_POINTS = 400  # in a trace; enough for 40 Hz
_NO_EYES = "found no ocular activity to remove"
_SOME_BLINKS = re.compile(r"left (\d+) of (\d+) blinks")
_FEW_BLINKS = 0.1  # of them all; most real recordings keep an odd one, amid a movement


def is_minor(warning: str) -> bool:
    """Tell whether a `CleaningWarning` is one that sound results get too."""
    if some := _SOME_BLINKS.search(warning):
        return int(some[1]) <= _FEW_BLINKS * int(some[2])
    return _NO_EYES in warning


def worst_moment(assessment: "Assessment", reasons: list[str]) -> Record:
    """Return a few seconds of the channel that shows a file's fault best."""
    from ..viz.figure import display_unit

    pair, judge = assessment.pair, assessment.judge
    if assessment.concerns:
        moment = assessment.concerns[0].moment
    elif re.search(r"left .* blinks", reasons[0]):
        moment = judge.worst_blink()
    else:
        moment = judge.largest_change()
    row, size = moment.row, min(round(_SHOWN_S * pair.sfreq), pair.good.size)
    first = int(np.clip(moment.sample - size // 2, 0, pair.good.size - size))
    samples = np.linspace(first, first + size - 1, min(size, _POINTS)).round()
    unit, factor = display_unit(pair.ch_types[row])
    before, after = (
        factor * pair.scales[row] * data[row, samples.astype(int)]
        for data in pair.scaled
    )
    return {
        "channel": pair.ch_names[row],
        "unit": unit,
        "start": assessment.start + first / pair.sfreq,
        "duration": size / pair.sfreq,
        # As text, which keeps each trace on one line of the record.
        "before": " ".join(f"{value:.3g}" for value in before),
        "after": " ".join(f"{value:.3g}" for value in after),
    }

"""Closures of the lids, in a source whose blinks point upward."""

import numpy as np
import pytest

from mne_eogclean.ocular.lids import find_closures
from mne_eogclean.ocular.sample import RATE


@pytest.mark.parametrize(("rise", "count"), [(0.25, 1), (0.04, 0)])
def test_a_large_slow_closure_needs_no_word_of_the_detector(rise, count):
    """The lids take a quarter of a second to close; a look upward is quicker."""
    times = np.arange(10 * RATE) / RATE
    course = np.interp(times, [4, 4 + rise, 5, 5.1], [0, 2, 2, 0])
    found = find_closures(course, np.zeros(times.size), np.zeros(0, int), 1.0)
    assert len(found) == count

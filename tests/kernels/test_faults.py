"""Where a burst begins and ends."""

import numpy as np
import pytest

from mne_eogclean.kernels import faults
from mne_eogclean.kernels.growth import BLOCK

SFREQ, POP = 200, 20.1
TIMES = np.arange(60 * SFREQ) / SFREQ


def end_of_burst(x, as_released=False):
    edges = np.arange(0, TIMES.size + 1, round(BLOCK * SFREQ))
    first, is_lead = edges[:-1] == 0, np.arange(len(x)) == 0
    stats = faults.block_stats(x, edges, first)
    usable = np.ones(first.size, bool)
    settling = faults.find_bursts(*stats, first, usable, is_lead, SFREQ, as_released)[0]
    ((start, stop),) = faults.runs(settling) * BLOCK
    assert start < POP
    return stop


def with_pop(decay, blinks=()):
    """Return a lead with a pop of 3 mV, and four electrodes, in µV."""
    x = 5 * np.random.default_rng(0).standard_normal((5, TIMES.size))
    x[0] += 3000 * np.exp(-np.abs(TIMES - POP) / decay) * (TIMES > POP)
    for peak in blinks:
        x += np.outer([300, 150, 150, 50, 10], np.exp(-(((TIMES - peak) / 0.1) ** 2)))
    return x


@pytest.mark.parametrize("decay", [0.1, 0.5])
def test_a_burst_lasts_until_the_pop_is_as_small_as_the_noise(decay):
    assert end_of_burst(with_pop(decay)) > POP + decay * np.log(3000 / 15)


def test_blinks_after_a_pop_do_not_prolong_its_burst():
    blinking = with_pop(0.3, np.r_[POP + np.arange(2, 5, 0.6), 30:58:3])
    assert end_of_burst(blinking) <= end_of_burst(with_pop(0.3))
    assert end_of_burst(blinking, as_released=True) > POP + 4.4

"""The public plots of a recording before and after cleaning."""

from collections.abc import Callable

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from .._checks import check_number
from .._docs import fill_doc
from .._typing import EOGSpec, Inst, Picks
from ..metrics.pair import Pair
from .figure import finish, new_figure
from .summaries import (
    draw_blink_average,
    draw_cross_correlation,
    draw_removed,
    draw_spectra,
)
from .traces import draw_traces


@fill_doc
def plot_traces(
    before: Inst,
    after: Inst,
    *,
    start: float | None = None,
    duration: float = 10.0,
    picks: Picks = None,
    eog: EOGSpec = None,
    show: bool = True,
) -> Figure:
    """Plot traces before and after cleaning, with the EOG and the events found.

    Up to six channels are shown on one scale, from the most changed to the least.
    The picture is limited to 0.5-40 Hz, and bad spans are left blank.

    Parameters
    ----------
    %(pair)s
    start : float | None
        Seconds from the first sample. By default, where the most blinks are.
    duration : float
        The seconds to show, up to 600.
    %(picks_eog)s
    %(figure)s
    """
    check_number("start", start, 0, optional=True)
    check_number("duration", duration, 0, 600, above=True)
    return _plot(draw_traces, Pair.of(before, after, picks, eog), show, start, duration)


@fill_doc
def plot_blink_average(
    before: Inst,
    after: Inst,
    *,
    window: float = 0.5,
    picks: Picks = None,
    eog: EOGSpec = None,
    show: bool = True,
) -> Figure:
    """Plot each channel's blink-locked average before and after cleaning.

    A blink's shape that remains is artifact left; upside down, it is too much removed.
    The brain's own response to a blink, small and posterior, should remain.

    Parameters
    ----------
    %(pair)s
    window : float
        The seconds on each side of a blink's peak, up to 10.
    %(picks_eog)s
    %(figure)s
    """
    check_number("window", window, 0, 10, above=True)
    return _plot(draw_blink_average, Pair.of(before, after, picks, eog), show, window)


@fill_doc
def plot_spectra(
    before: Inst,
    after: Inst,
    *,
    fmax: float = 45.0,
    picks: Picks = None,
    eog: EOGSpec = None,
    show: bool = True,
) -> Figure:
    """Plot power spectra before and after cleaning.

    The eyes reach to about 12 Hz on frontal channels. A lower alpha peak, or a gap
    between the curves above it, suggests that brain activity was removed.

    Parameters
    ----------
    %(pair)s
    fmax : float
        The highest frequency to show, in hertz.
    %(picks_eog)s
    %(figure)s
    """
    check_number("fmax", fmax, 1)
    return _plot(draw_spectra, Pair.of(before, after, picks, eog), show, fmax)


@fill_doc
def plot_cross_correlation(
    before: Inst,
    after: Inst,
    *,
    max_lag: float = 1.0,
    picks: Picks = None,
    eog: EOGSpec = None,
    show: bool = True,
) -> Figure:
    """Plot each channel's cross-correlation with the EOG before and after cleaning.

    The EOG picks up brain activity too, so a perfect cleaning leaves a little
    correlation, while regression leaves none whatever harm it does.

    Parameters
    ----------
    %(pair)s
    max_lag : float
        The longest lag in seconds, up to 60.
    %(picks_eog)s
    %(figure)s
    """
    check_number("max_lag", max_lag, 0, 60, above=True)
    pair = Pair.of(before, after, picks, eog)
    return _plot(draw_cross_correlation, pair, show, max_lag)


@fill_doc
def plot_removed(
    before: Inst,
    after: Inst,
    *,
    picks: Picks = None,
    eog: EOGSpec = None,
    show: bool = True,
) -> Figure:
    """Plot scalp maps of the amplitude before, of what was removed, and after.

    What was removed should be largest near the eyes. Bars by channel take the place
    of the maps for bipolar montages, and for fewer than eight known positions.

    %(pair_params)s
    %(figure)s
    """
    return _plot(draw_removed, Pair.of(before, after, picks, eog), show)


def _plot(
    draw: Callable[..., None], pair: Pair, show: bool, *args: float | None
) -> Figure:
    figure = new_figure()
    try:
        draw(figure, pair, *args)
    except ValueError:
        plt.close(figure)  # or an empty window would open with the next plot
        raise
    return finish(figure, show)

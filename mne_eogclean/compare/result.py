"""The result of a comparison: its table and its tests."""

import textwrap
from collections.abc import Sequence
from html import escape
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._checks import check_choice
from .._typing import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = ["snr_db", "loss", "left", "harm", "changed", "kept", "per", "time"]
_MEASURES += [f"{band}_db" for band in ("delta", "theta", "alpha", "beta")]
# For each printed measure: the column's title, and the format of its numbers.
_PRINTED = {
    "snr_db": ("SNR (dB)", "{:.1f}"),
    "left": ("left", "{:.0%}"),
    "harm": ("harm", "{:.0%}"),
    "changed": ("changed", "{:.0%}"),
    "kept": ("kept", "{:.0%}"),
    "time": ("time (s)", "{:.2f}"),
}
_TEXT_WIDTH = 88
_LEGEND = (
    "left: of the artifact. changed: of the EEG between ocular events. kept: of an "
    "added brain-like burst. harm: the RMS of changed and 100% - kept."
)


class Anova(NamedTuple):
    """The result of :meth:`Comparison.anova`."""

    #: The F statistic.
    statistic: float
    #: Its p-value.
    pvalue: float
    #: The degrees of freedom between and within the methods.
    df: tuple[int, int]
    #: The measure that was tested.
    measure: str


class Comparison:
    """The results of :func:`~mne_eogclean.compare_methods`, side by side.

    It prints as a table, best method first. See :ref:`metrics` for the measures.
    """

    def __init__(self, rows: Sequence[dict[str, Any]], has_truth: bool) -> None:
        self._measures = [name for name in _MEASURES if has_truth or name != "snr_db"]
        self._ranked_by = "snr_db" if has_truth else "loss"
        columns = ["method", "recording", *self._measures, "error", "warnings"]
        self._runs = pd.DataFrame(list(rows), columns=columns)
        self._per_by_blink = [row.get("per_by_blink", np.zeros(0)) for row in rows]
        self._n_recordings = self._runs["recording"].nunique()

    def to_data_frame(self, *, by_recording: bool = False) -> pd.DataFrame:
        """Return the results as a table.

        Parameters
        ----------
        by_recording : bool
            If True, give a row for each method and recording, unranked.

        Returns
        -------
        table : pandas.DataFrame
            A row a method, best first, with ``method``, ``rank``, the means of the
            measures over the recordings, ``error`` and ``warnings``. A method that
            failed on any recording has its reason in ``error``, and NaN for numbers.
        """
        if by_recording:
            return self._runs.copy()
        rows = []
        for method, runs in self._runs.groupby("method", sort=False):
            notes = {name: self._messages(runs, name) for name in ("error", "warnings")}
            # A mean over fewer recordings would not be comparable with the others'.
            means = {} if notes["error"] else runs[self._measures].mean().to_dict()
            rows.append({"method": method, **means, **notes})
        columns = ["method", "rank", *self._measures, "error", "warnings"]
        table = pd.DataFrame(rows, columns=columns)
        lower_is_better = self._ranked_by == "loss"
        ranked = table[self._ranked_by]
        table["rank"] = ranked.rank(method="min", ascending=lower_is_better)
        return table.sort_values("rank", kind="stable", ignore_index=True)

    def anova(self, measure: str | None = None) -> Anova:
        """Test whether the methods differ, by one-way analysis of variance.

        Parameters
        ----------
        measure : str | None
            ``"per"`` has an observation for each blink, as in Klados et al.; any other
            numeric column has one for each recording. By default, the measure that
            ranks the methods if there are several recordings, and else ``"per"``.

        Returns
        -------
        anova : Anova
            F, p, the degrees of freedom and the measure. Failed methods are left out.
        """
        measure, groups = self._groups(measure)
        result = stats.f_oneway(*groups.values())
        df = len(groups) - 1, sum(map(len, groups.values())) - len(groups)
        return Anova(float(result.statistic), float(result.pvalue), df, measure)

    def tukey(self, measure: str | None = None) -> pd.DataFrame:
        """Test each pair of methods, with Tukey's correction for their number.

        Parameters
        ----------
        measure : str | None
            As for :meth:`anova`.

        Returns
        -------
        table : pandas.DataFrame
            A row a pair: ``first``, ``second``, the ``difference`` of their means, the
            ends ``low`` and ``high`` of its 95% interval, and ``pvalue``.
        """
        _, groups = self._groups(measure)
        result = stats.tukey_hsd(*groups.values())
        interval = result.confidence_interval()
        values = result.statistic, interval.low, interval.high, result.pvalue
        return pd.DataFrame(
            [
                (first, second, *(value[i, j] for value in values))
                for (i, first), (j, second) in combinations(enumerate(groups), 2)
            ],
            columns=["first", "second", "difference", "low", "high", "pvalue"],
        )

    def plot(self, show: bool = True) -> "Figure":
        """Plot each method's artifact left, harm done and time taken.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            Bars for the means, and a dot for each recording if there are several.
        """
        from .plot import plot_comparison

        return plot_comparison(self.to_data_frame(), self._runs, show)

    def __repr__(self) -> str:
        table = self.to_data_frame()
        footnotes = [
            textwrap.fill(note, _TEXT_WIDTH) for note in self._footnotes(table)
        ]
        return "\n".join([*_text_rows(table), "", *footnotes])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"

    def _footnotes(self, table: pd.DataFrame) -> list[str]:
        """Return what is printed under the table."""
        ranking = "left and harm together"
        if self._ranked_by == "snr_db":
            ranking = "SNR against the truth"
        if self._n_recordings > 1:
            ranking += f", mean of {self._n_recordings} recordings"
        notes = [f"Ranked by {ranking}. {_LEGEND}"]
        if table["left"].isna().all() and table["rank"].notna().any():
            notes.append("No ocular events were found, so nothing is known of left.")
        warned = table[table["warnings"] != ""]
        notes += [f"{row.method} warned: {row.warnings}" for row in warned.itertuples()]
        return notes

    def _messages(self, runs: pd.DataFrame, column: str) -> str:
        """Join a method's messages, each once, with the recordings that gave it."""
        notes = []
        for text, some in runs[runs[column] != ""].groupby(column, sort=False):
            where = ", ".join(map(str, some["recording"]))
            everywhere = len(some) == len(runs)
            notes.append(text if everywhere else f"(recording {where}) {text}")
        return " ".join(" ".join(notes).split())

    def _groups(self, measure: str | None) -> tuple[str, dict[str, Array]]:
        """Return the measure to test, and its observations by method."""
        if measure is None:
            measure = self._ranked_by if self._n_recordings > 1 else "per"
        check_choice("measure", measure, self._measures)
        groups = {}
        for method, runs in self._runs.groupby("method", sort=False):
            if (runs["error"] == "").all():
                if measure == "per":
                    values = np.concatenate([self._per_by_blink[k] for k in runs.index])
                else:
                    values = runs[measure].to_numpy(float)
                groups[method] = values[~np.isnan(values)]
        if len(groups) < 2:
            raise ValueError(
                f"A test needs two methods that did not fail; there are {len(groups)}."
            )
        if (fewest := min(map(len, groups.values()))) < 2:
            unit = "blinks" if measure == "per" else "recordings"
            raise ValueError(
                f"A test of {measure!r} needs at least two {unit}; got {fewest}. "
                "Compare the methods on more recordings."
            )
        values = np.concatenate(list(groups.values()))
        varies = any(np.ptp(group) > 0 for group in groups.values())
        if not (np.isfinite(values).all() and varies):
            raise ValueError(
                f"{measure!r} is infinite or does not vary within any method, so it "
                "cannot be tested. Choose another measure."
            )
        return measure, groups


def _text_rows(table: pd.DataFrame) -> list[str]:
    """Return the table as aligned lines; a failed method gets its reason."""
    shown = {name: form for name, form in _PRINTED.items() if name in table}
    cells = [["rank", "method", *(title for title, _ in shown.values())]]
    for row in table.to_dict("records"):
        numbers = [_cell(form, row[name]) for name, (_, form) in shown.items()]
        cells.append([_cell("{:.0f}", row["rank"]), row["method"], *numbers])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row, error in zip(cells, ["", *table["error"]], strict=True):
        padded = [cell.rjust(width) for cell, width in zip(row, widths, strict=True)]
        padded[1] = row[1].ljust(widths[1])  # the method's name
        if error:
            padded[2:] = [f"failed: {error}"]
        lines.append("  ".join(padded))
    return lines


def _cell(form: str, value: float) -> str:
    return "-" if np.isnan(value) else form.format(value)

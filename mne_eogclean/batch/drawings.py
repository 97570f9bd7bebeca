"""The pictures of the study's page, in SVG so that they can hold links and text."""

import math
from html import escape
from typing import NamedTuple

import numpy as np

from .records import Record

_WIDTH, _HEIGHT, _MARGIN = 640, 300, 50  # of the plot's area, and around it
_RADIUS = 5
_LETTER_WIDTH, _LINE_HEIGHT = 7.5, 14  # no less than those of the labels' font
_TRACE_WIDTH, _TRACE_HEIGHT = 480, 110

_Box = tuple[float, float, float, float]  # left, top, right, bottom


class Dot(NamedTuple):
    """A file in the plot of scores."""

    left: float
    changed: float
    name: str
    flagged: bool
    link: str | None


def plot_scores(dots: list[Dot], left_limit: float, changed_limit: float) -> str:
    """Draw a dot for each file, and name the flagged ones for which there is room."""
    # Each axis has five steps, of a round size.
    x_top, y_top = (
        50 * math.ceil(max([1, *values]) / 50)
        for values in ([dot.left for dot in dots], [dot.changed for dot in dots])
    )

    def at(x: float, y: float) -> tuple[float, float]:
        return round(_WIDTH * x / x_top, 1), round(_HEIGHT * (1 - y / y_top), 1)

    x, y = at(left_limit, changed_limit)
    parts = [
        f'<rect y="{y}" width="{x}" height="{_HEIGHT - y}" fill="#e6f2ea"/>',
        f'<path d="M0 0V{_HEIGHT}H{_WIDTH}" fill="none" stroke="#555"/>',
        f'<g text-anchor="middle"><text x="{_WIDTH / 2}" y="{_HEIGHT + 40}">Blinks '
        f'left, %</text><text transform="rotate(-90)" x="{-_HEIGHT / 2}" y="-36">EEG '
        "changed, %</text>",
    ]
    for step in range(6):
        x, y = at(x_top * step / 5, y_top * step / 5)
        parts.append(f'<text x="{x}" y="{_HEIGHT + 20}">{x_top * step // 5}</text>')
        parts.append(f'<text x="-18" y="{y + 4}">{y_top * step // 5}</text>')
    parts.append("</g>")
    dots = sorted(dots, key=lambda dot: dot.flagged)  # these lie on top
    centres = [at(dot.left, dot.changed) for dot in dots]
    taken = [(x - _RADIUS, y - _RADIUS, x + _RADIUS, y + _RADIUS) for x, y in centres]
    for dot, (x, y) in zip(dots, centres, strict=True):
        kind, name = "check" if dot.flagged else "fine", escape(dot.name)
        html = f'<circle class="{kind}" cx="{x}" cy="{y}" r="{_RADIUS}"/>'
        if dot.flagged and (box := _free_box(x, y, len(dot.name), taken)):
            taken.append(box)
            start, anchor = (box[0], "start") if box[0] > x else (box[2], "end")
            place = f'x="{start}" y="{box[3] - 3}" text-anchor="{anchor}"'
            html += f'<text class="name" {place}>{name}</text>'
        html = f"<g><title>{name}</title>{html}</g>"
        parts.append(f'<a href="{dot.link}">{html}</a>' if dot.link else html)
    width, height = _WIDTH + 2 * _MARGIN, _HEIGHT + 1.5 * _MARGIN
    view = f"{-_MARGIN} {-_MARGIN / 2} {width} {height}"
    return f'<svg width="{width}" viewBox="{view}">{"".join(parts)}</svg>'


def _free_box(x: float, y: float, letters: int, taken: list[_Box]) -> _Box | None:
    """Return a place beside a dot for its label, if one is clear of all others."""
    width, gap = letters * _LETTER_WIDTH, _RADIUS + 2
    for top in (y - _LINE_HEIGHT / 2, y - _LINE_HEIGHT, y):
        for left in (x + gap, x - gap - width):
            right, bottom = left + width, top + _LINE_HEIGHT
            inside = left >= 0 and right <= _WIDTH + _MARGIN and bottom <= _HEIGHT
            if inside and not any(
                left < box[2] and box[0] < right and top < box[3] and box[1] < bottom
                for box in taken
            ):
                return left, top, right, bottom
    return None


def plot_moment(moment: Record) -> str:
    """Draw a record's worst moment, before and after cleaning."""
    traces = {key: np.array(moment[key].split(), float) for key in ("before", "after")}
    both = np.concatenate([*traces.values()])
    low, high = both.min(), both.max()
    parts = [f'<path d="M0 0V{_TRACE_HEIGHT}H{_TRACE_WIDTH}" class="axis"/>']
    for key, trace in traces.items():
        xs = np.linspace(0, _TRACE_WIDTH, trace.size)
        ys = _TRACE_HEIGHT * (high - trace) / (high - low or 1)
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
        parts.append(f'<polyline class="{key}" points="{points}"/>')
    start, stop = moment["start"], moment["start"] + moment["duration"]
    below = _TRACE_HEIGHT + 15
    for x, y, anchor, text in (
        (-5, 9, "end", f"{high:g}"),
        (-5, _TRACE_HEIGHT / 2 + 4, "end", moment["unit"]),
        (-5, _TRACE_HEIGHT, "end", f"{low:g}"),
        (0, below, "start", f"{start:.1f} s"),
        (_TRACE_WIDTH / 2, below, "middle", moment["channel"]),
        (_TRACE_WIDTH, below, "end", f"{stop:.1f} s"),
    ):
        place = f'x="{x}" y="{y}" text-anchor="{anchor}"'
        parts.append(f"<text {place}>{escape(text)}</text>")
    width = _TRACE_WIDTH + _MARGIN + 5
    view = f"{-_MARGIN} -4 {width} {below + 8}"
    return (
        f'<svg class="moment" width="{width}" viewBox="{view}">{"".join(parts)}</svg>'
    )

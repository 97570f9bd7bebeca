"""One page on all the files of an output folder, which needs no network."""

import math
import os
from html import escape
from pathlib import Path
from urllib.parse import quote

from .. import __version__
from .._files import relative_path, write_whole
from .records import Record
from .summary import mixed_releases

PAGE = "eogclean_study.html"
_LEFT, _CHANGED = "artifact_left_percent", "eeg_changed_percent"
_WIDTH, _HEIGHT, _MARGIN = 640, 300, 50  # of the plot's area, and around it
_MAX_LABELS = 12
_STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; margin: 2em auto; max-width: 75em;
  padding: 0 1em; color: #222 }
table { border-collapse: collapse; width: 100% }
th, td { padding: .35em .6em; border-bottom: 1px solid #ddd; text-align: left;
  vertical-align: top }
td:first-child { overflow-wrap: anywhere; min-width: 14em }
th button { all: unset; cursor: pointer }
th button:focus-visible { outline: 2px solid }
th button::after { content: " \\2195"; color: #999 }
th[aria-sort=ascending] button::after { content: " \\2191" }
th[aria-sort=descending] button::after { content: " \\2193" }
td.number { text-align: right }
tr.failed { background: #fde3e1 } tr.check { background: #fff3cd }
svg { max-width: 100%; font-size: 12px }
circle { fill: #0072b2; opacity: .75 } circle.check, circle.failed { fill: #d55e00 }
"""
_SCRIPT = """
const heads = document.querySelectorAll("th"), body = document.querySelector("tbody");
heads.forEach((head, column) => head.addEventListener("click", () => {
  const sign = head.getAttribute("aria-sort") === "descending" ? 1 : -1;
  heads.forEach(other => other.removeAttribute("aria-sort"));
  head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  body.append(...[...body.rows].sort((first, second) => {
    const [a, b] = [first, second].map(row => row.cells[column].textContent);
    return (!a - !b) || sign * a.localeCompare(b, "en", {numeric: true});
  }));
}));
"""


def write_page(rows: list[Record], folder: Path) -> None:
    """Write a plot and a sortable table of the files, the doubtful ones first."""
    from ..report import MUCH_CHANGED, MUCH_LEFT, USUAL

    order = ["failed", "check", "fine", "not scored"]
    rows = sorted(rows, key=lambda r: (order.index(_verdict(r)), -r.get(_LEFT, 0)))
    verdicts = [_verdict(row) for row in rows]
    words = {"check": "to check"}
    counts = [f"{verdicts.count(v)} {words.get(v, v)}" for v in order if v in verdicts]
    titles = ["File", "Result", "Blinks", "Artifact left, %", "EEG changed, %", "Why"]
    heads = "".join(f"<th><button>{title}</button></th>" for title in titles)
    mixed = mixed_releases(rows)
    notice = f"<p><b>{escape(mixed)}</b></p>" if mixed else ""
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Ocular cleaning: {escape(folder.name)}</title><style>{_STYLE}</style></head>
<body><h1>Ocular cleaning: {escape(folder.name)}</h1>
<p>{", ".join(counts)}.
Click a file or its dot for its report, and a heading to sort.</p>{notice}
{_plot(rows, folder, 100 * MUCH_LEFT, 100 * MUCH_CHANGED)}
<p><b>Blinks:</b> {USUAL["Events found"]}<br>
<b>Artifact left</b>, of the amplitude of blinks and saccades:
{USUAL["Artifact left"]}<br>
<b>EEG changed</b>, above 4 Hz and away from them: {USUAL["EEG changed"]}</p>
<table><thead><tr>{heads}</tr></thead><tbody>
{"".join(_row(row, folder) for row in rows)}</tbody></table>
<p>mne-eogclean {__version__}</p><script>{_SCRIPT}</script></body></html>
"""
    with write_whole(folder / PAGE) as file:
        file.write(page.encode("utf-8", "backslashreplace"))


def _verdict(row: Record) -> str:
    if row["status"] == "failed":
        return "failed"
    if row["check"]:
        return "check"
    return "fine" if "blinks" in row else "not scored"


def _name(row: Record, folder: Path) -> str:
    if "output" not in row:
        return escape(row["input"])
    return escape(relative_path(Path(row["output"]), folder))


def _linked(html: str, row: Record, folder: Path) -> str:
    if not row.get("report"):
        return html
    address = quote(os.fsencode(relative_path(row["report"], folder)))
    return f'<a href="{address}">{html}</a>'


def _row(row: Record, folder: Path) -> str:
    numbers = "".join(
        f'<td class="number">{round(row[key]) if key in row else ""}</td>'
        for key in ("blinks", _LEFT, _CHANGED)
    )
    reasons = [row.get("error", ""), *row.get("check", "").splitlines()]
    return (
        f'<tr class="{_verdict(row)}"><td>{_linked(_name(row, folder), row, folder)}'
        f"</td><td>{_verdict(row)}</td>{numbers}"
        f"<td>{'<br>'.join(map(escape, filter(None, reasons)))}</td></tr>\n"
    )


def _plot(
    rows: list[Record], folder: Path, left_limit: float, changed_limit: float
) -> str:
    """Draw a dot for each file, in SVG so that it can link to the report."""
    scored = [row for row in rows if _LEFT in row and _CHANGED in row]
    # Each axis has five steps, of a round size.
    x_top, y_top = (
        50 * math.ceil(max([1, *(row[key] for row in scored)]) / 50)
        for key in (_LEFT, _CHANGED)
    )

    def at(x: float, y: float) -> tuple[float, float]:
        return round(_WIDTH * x / x_top, 1), round(_HEIGHT * (1 - y / y_top), 1)

    x, y = at(left_limit, changed_limit)
    parts = [
        f'<rect y="{y}" width="{x}" height="{_HEIGHT - y}" fill="#e6f2ea"/>',
        f'<path d="M0 0V{_HEIGHT}H{_WIDTH}" fill="none" stroke="#555"/>',
        f'<g text-anchor="middle"><text x="{_WIDTH / 2}" y="{_HEIGHT + 40}">Artifact '
        f'left, %</text><text transform="rotate(-90)" x="{-_HEIGHT / 2}" y="-36">EEG '
        "changed, %</text>",
    ]
    for step in range(6):
        x, y = at(x_top * step / 5, y_top * step / 5)
        parts.append(f'<text x="{x}" y="{_HEIGHT + 20}">{x_top * step // 5}</text>')
        parts.append(f'<text x="-18" y="{y + 4}">{y_top * step // 5}</text>')
    parts.append("</g>")
    for rank, row in reversed(list(enumerate(scored))):  # the doubtful lie on top
        x, y = at(row[_LEFT], row[_CHANGED])
        dot = f'<circle class="{_verdict(row)}" cx="{x}" cy="{y}" r="5"/>'
        if row["check"] and rank < _MAX_LABELS:
            side, shift = ("end", -8) if x > _WIDTH / 2 else ("start", 8)
            name = escape(Path(row["input"]).name)
            place = f'x="{x + shift}" y="{y - 4}" text-anchor="{side}"'
            dot += f"<text {place}>{name}</text>"
        dot = f"<g><title>{_name(row, folder)}</title>{dot}</g>"
        parts.append(_linked(dot, row, folder))
    width, height = _WIDTH + 2 * _MARGIN, _HEIGHT + 1.5 * _MARGIN
    box = f"{-_MARGIN} {-_MARGIN / 2} {width} {height}"
    note = "Files in the green area are within both limits."
    if len(scored) < len(rows):
        note += f" Not drawn, for lack of a score: {len(rows) - len(scored)}."
    return f'<svg width="{width}" viewBox="{box}">{"".join(parts)}</svg><p>{note}</p>'

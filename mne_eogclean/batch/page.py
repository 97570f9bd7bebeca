"""One page on all the files of an output folder, which needs no network."""

import os
from collections import defaultdict
from html import escape
from pathlib import Path
from urllib.parse import quote

from .. import __version__
from .._files import relative_path, write_whole
from .candidates import CHOICES
from .drawings import Dot, plot_moment, plot_scores
from .names import natural_order
from .records import Record
from .subjects import short_names, subject_of
from .summary import mixed_releases

PAGE = "eogclean_study.html"
_LEFT, _CHANGED = "blinks_left_percent", "eeg_changed_percent"
_NUMBERS = {
    "blinks_per_minute": "Blinks a minute",
    "saccades_per_minute": "Saccades a minute",
    "removed_percent": "Variance removed, %",
    _LEFT: "Blinks left, %",
    _CHANGED: "EEG changed, %",
}
_VERDICTS = ["failed", "check", "unchanged", "fine", "not scored"]
_STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; margin: 2em auto; max-width: 75em;
  padding: 0 1em; color: #222; overflow-wrap: break-word }
table { border-collapse: collapse; width: 100% }
th, td { padding: .35em .6em; border-bottom: 1px solid #ddd; text-align: left;
  vertical-align: top }
td.file { overflow-wrap: anywhere; min-width: 14em }
th button { all: unset; cursor: pointer }
th button:focus-visible { outline: 2px solid }
th button::after { content: "\\a0\\2195"; color: #999 }
th[aria-sort=ascending] button::after { content: "\\a0\\2191" }
th[aria-sort=descending] button::after { content: "\\a0\\2193" }
.number { text-align: right }
tr.failed { background: #fde3e1 } tr.check { background: #fff3cd }
tr[data-first] { border-top: 2px solid #888 }
section { display: flex; flex-wrap: wrap; gap: 0 2em; align-items: start;
  border-top: 1px solid #ddd; padding: .8em 0 }
section div { flex: 1 1 22em; min-width: 0 }
section h3, section p { margin: 0 0 .4em; font-size: 1em }
svg { max-width: 100%; font-size: 12px } text.name { font-family: monospace }
circle { fill: #0072b2; opacity: .75 } circle.check { fill: #d55e00 }
polyline, .axis { fill: none; stroke: #999 }
.before { stroke: #e08a3c; color: #b5651d; stroke-width: 1.6 }
.after { stroke: #14467a; color: #14467a }
"""
_SCRIPT = """
const heads = document.querySelectorAll("th"), body = document.querySelector("tbody");
heads.forEach((head, column) => head.addEventListener("click", () => {
  const sign = head.getAttribute("aria-sort") === "descending" ? 1 : -1;
  heads.forEach(other => other.removeAttribute("aria-sort"));
  head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  for (const row of body.rows) row.removeAttribute("data-first");
  body.append(...[...body.rows].sort((first, second) => {
    const [a, b] = [first, second].map(row => row.cells[column].textContent);
    return (!a - !b) || sign * a.localeCompare(b, "en", {numeric: true});
  }));
}));
"""


def write_page(rows: list[Record], folder: Path) -> None:
    """Write the doubtful files with their worst moments, a plot, and a table of all."""
    from ..report import USUAL

    rows = [row | {"link": _link(row, folder)} for row in rows]
    rows.sort(key=lambda row: natural_order(row["file"]))
    verdicts = [_verdict(row) for row in rows]
    counts = [
        f"{verdicts.count(verdict)} {'to ' * (verdict == 'check')}{verdict}"
        for verdict in _VERDICTS
        if verdict in verdicts
    ]
    mixed = mixed_releases(rows)
    notice = f"<p><b>{escape(mixed)}</b></p>" if mixed else ""
    if (folder / CHOICES).exists():
        notice += (
            "<p>To overrule what was removed from a file, see the candidates in its "
            f"report, change their status in <code>{CHOICES}</code>, and run again.</p>"
        )
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Ocular cleaning: {escape(folder.name)}</title><style>{_STYLE}</style></head>
<body><h1>Ocular cleaning: {escape(folder.name)}</h1>
<p>{", ".join(counts)}. Click a file or its dot for its report.</p>{notice}
{_plot(rows)}{_to_check(rows)}
<h2>All files</h2>
<p><b>Unchanged:</b> no eye activity was found, as is right with closed eyes.<br>
<b>Rates:</b> {USUAL["Events found"]}<br>
<b>Blinks left</b>, of their mean where it is largest: {USUAL["Blinks left"]}<br>
<b>EEG changed</b>, above 4 Hz and away from the events: {USUAL["EEG changed"]}</p>
{_table(rows)}
<p>mne-eogclean {__version__}</p><script>{_SCRIPT}</script></body></html>
"""
    with write_whole(folder / PAGE) as file:
        file.write(page.encode("utf-8", "backslashreplace"))


def _verdict(row: Record) -> str:
    if row["status"] == "failed":
        return "failed"
    if row["check"]:
        return "check"
    if "blinks" not in row:
        return "not scored"
    return "fine" if row["most_changed"] else "unchanged"


def _gravity(row: Record) -> int:
    """Return 0 for a failure, 1 for a file to check, and 2 for all others."""
    return min(_VERDICTS.index(_verdict(row)), 2)


def _link(row: Record, folder: Path) -> str | None:
    if not row.get("report"):
        return None
    return quote(os.fsencode(relative_path(row["report"], folder)))


def _name(row: Record) -> str:
    name = escape(row["file"])
    return f'<a href="{row["link"]}">{name}</a>' if row["link"] else name


def _plot(rows: list[Record]) -> str:
    from ..metrics.concerns import MUCH_CHANGED, MUCH_LEFT

    dots = [
        Dot(row[_LEFT], row[_CHANGED], row["file"], _gravity(row) < 2, row["link"])
        for row in rows
        if _LEFT in row and _CHANGED in row
    ]
    if not dots:
        return ""
    note = (
        "Files in the green area are within both limits. Point at a dot for its name."
    )
    if len(dots) < len(rows):
        note += f" Not drawn, for lack of blinks or a score: {len(rows) - len(dots)}."
    return f"{plot_scores(dots, 100 * MUCH_LEFT, 100 * MUCH_CHANGED)}<p>{note}</p>"


def _to_check(rows: list[Record]) -> str:
    """Return a section for each failed or doubtful file."""
    sections = ""
    for row in sorted((row for row in rows if _gravity(row) < 2), key=_gravity):
        reasons = row.get("check", "").splitlines()
        if row.get("error"):
            reasons.insert(0, f"Failed: {row['error']}")
        text = "".join(f"<p>{escape(reason)}</p>" for reason in reasons)
        picture = plot_moment(row["worst_moment"]) if row.get("worst_moment") else ""
        sections += (
            f"<section><div><h3>{_name(row)}</h3>{text}</div>{picture}</section>"
        )
    if not sections:
        return ""
    return (
        '<h2>Files to check</h2><p>Each picture shows the worst moment <b class="before'
        f'">before</b> and <b class="after">after</b> cleaning.</p>{sections}'
    )


def _table(rows: list[Record]) -> str:
    """List the files by subject, first the subjects who have one to check."""
    groups = defaultdict(list)
    for row in rows:
        groups[subject_of(Path(row["input"]))].append(row)
    # Where the paths tell no subjects apart, each file stands alone.
    subjects = short_names(groups) if len(groups) > 1 else {}
    parts = list(groups.items())
    if not subjects:
        parts = [(subject, [row]) for subject, own in parts for row in own]
    titles = [*["Subject"] * bool(subjects), "File", "Result"]
    heads = [f"<th><button>{title}</button></th>" for title in titles]
    heads += [
        f'<th class="number"><button>{x}</button></th>' for x in _NUMBERS.values()
    ]
    lines = []
    for subject, own in sorted(parts, key=lambda part: min(map(_gravity, part[1]))):
        cell = f"<td>{escape(subjects[subject])}</td>" if subjects else ""
        for row in own:
            first = " data-first" if subjects and row is own[0] else ""
            lines.append(f'<tr class="{_verdict(row)}"{first}>{cell}{_cells(row)}</tr>')
    body = "\n".join(lines)
    return (
        f"<table><thead><tr>{''.join(heads)}</tr></thead><tbody>{body}</tbody></table>"
    )


def _cells(row: Record) -> str:
    numbers = "".join(
        f'<td class="number">{f"{row[key]:.1f}" if key in row else ""}</td>'
        for key in _NUMBERS
    )
    result = _verdict(row) + ", a person chose" * (row.get("chosen_by") == "person")
    return f'<td class="file">{_name(row)}</td><td>{result}</td>{numbers}'

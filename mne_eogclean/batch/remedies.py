"""Advice that is meant for one recording in Python, in the terms of a batch."""

import re
import shlex
from collections.abc import Callable
from contextvars import ContextVar

from .candidates import CHOICES

ON_COMMAND_LINE: ContextVar[bool] = ContextVar("on_command_line", default=False)

# Patterns, and what to say instead, in the order in which they are applied.
_FOR_BATCH = [
    (
        r"\S+\.fit\(inst\)\.\S+ shows the candidates",
        f"The file's report shows the candidates, and you can choose in {CHOICES}",
    ),
    (r"select=\[\.\.\.\] or a higher threshold takes", "the status keep takes"),
    (r"select=(\[[\d, ]+\]) also takes", r"removing \1 also takes"),
]
_AS_FLAGS: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r" \((overwrite=True|fit_by=|in Python, read=dict\(\.\.\.\))\)", ""),
    (r"compare_methods\(\)", "'mne-eogclean compare FILE'"),
    (r"viz\.plot_traces\(\)", "the traces of --report"),
    (r"add its channel to info\['bads'\]", "name its channel with --bads"),
    (r"Check picks, info\['bads'\],", "Check --picks, --bads,"),
    (r"\bmethod='(\w+)'", r"--method \1"),
    (r"\beog=\[\('(\w+)', '(\w+)'\), '(\w+)'\]", r"--eog-pair \1 \2 --eog \3"),
    (r"pass eog=None|leave it out of eog", "leave --eog out"),
    (r"\b(eog|picks)=(\[\.\.\.\]|(?=[,.] ))", r"--\1 NAME"),
    (
        r"\b([Uu]se|[Pp]ass|with|or|and) "
        r"(?!picks|Wiener)(\w+=(?:'[^']*'|True|False|None|\[\]))",
        lambda match: f"{match[1]} -p {shlex.quote(match[2].replace(chr(39), ''))}",
    ),
]


def for_batch(text: str) -> str:
    """Reword advice to set ``select``, which would hold for all files."""
    for pattern, replacement in _FOR_BATCH:
        text = re.sub(pattern, replacement, text)
    return text


def as_flags(text: str) -> str:
    """Reword a message, so that its remedy is one for the command line."""
    for pattern, replacement in _AS_FLAGS:
        text = re.sub(pattern, replacement, text)
    return text

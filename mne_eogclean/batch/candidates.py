"""A fit's candidates in the record, and a person's choice among them.

A choice names candidates by number, and another fit may number others so. Each fit
therefore has a code, and its record keeps the candidates' scalp patterns.
"""

import hashlib
import json
import math
from typing import NamedTuple

import numpy as np

from ..cleaner.base import EOGCleaner, report_of
from ..cleaner.candidates import list_candidates
from .records import Record

CHOICES = "eogclean_choices.tsv"
_TOLERANCE = 2  # percent of a pattern's peak; another machine rounds differently


class Choice(NamedTuple):
    """The status of each candidate of a fit, by its number."""

    fit: str
    status: dict[int, str]
    proposed: dict[int, str]  # by the method

    @property
    def overrules(self) -> bool:
        """Whether a person has changed anything."""
        return self.status != self.proposed

    @property
    def select(self) -> list[int]:
        """The candidates to remove."""
        return sorted(k for k, status in self.status.items() if status == "remove")


def recorded_choice(record: Record | None) -> Choice | None:
    """Return what a person chose for a record's outputs, if anything."""
    choice = _in_record(record)
    return choice if choice and choice.overrules else None


def wanted_choice(listed: Choice | None, record: Record | None) -> Choice | None:
    """Return the choice to apply: that in the table, or else that in the record."""
    choice = _in_record(record)
    if listed and choice and listed.fit == choice.fit:
        if unknown := listed.status.keys() - choice.status.keys():
            raise ValueError(
                f"{CHOICES} lists the candidate {min(unknown)}, which this file's fit "
                "does not have. Delete that row."
            )
        choice = choice._replace(status=choice.status | listed.status)
    elif listed and listed.overrules:  # of another fit, or the record is gone
        choice = listed
    return choice if choice and choice.overrules else None


def _in_record(record: Record | None) -> Choice | None:
    if not (record and record.get("candidates")):
        return None
    status, proposed = (
        {row["candidate"]: row[key] for row in record["candidates"]}
        for key in ("status", "proposed")
    )
    return Choice(record["fit"], status, proposed)


def describe_candidates(
    cleaner: EOGCleaner, choice: Choice | None, earlier: Record | None
) -> Record:
    """Return a record's part on the candidates; refuse a choice among other ones."""
    candidates, patterns = list_candidates(cleaner), _patterns(cleaner)
    proposed = choice.proposed if choice else {x.number: x.status for x in candidates}
    seen = json.dumps([patterns, sorted(proposed.items())]).encode()
    fit = f"fit-{hashlib.sha256(seen).hexdigest()[:8]}"
    if choice and choice.fit != fit:
        if not (earlier and _is_same_fit(patterns, choice.fit, earlier)):
            raise other_candidates()
        fit = choice.fit
    if not candidates:
        return {}
    rows = [
        {
            "candidate": number,
            "probability": None if math.isnan(probability) else round(probability, 3),
            "peak_channel": peak_channel,
            "status": status,
            "proposed": proposed[number],
            "pattern": patterns[number],
        }
        for number, probability, peak_channel, status in candidates
    ]
    by_person = choice or not isinstance(cleaner.get_params()["select"], str | None)
    chosen_by = "person" if by_person else "method"
    return {"fit": fit, "chosen_by": chosen_by, "candidates": rows}


def other_candidates() -> ValueError:
    """Return the error for a choice that was made among another fit's candidates."""
    return ValueError(
        f"The choice in {CHOICES} was made among the candidates of another fit: the "
        "data, the settings or the release have changed since. Nothing was replaced. "
        "To choose anew, set this file's status back to what is under 'proposed', and "
        "run again."
    )


def _patterns(cleaner: EOGCleaner) -> list[str]:
    """Return each pattern in percent of its peak, as text to keep it on one line."""
    if (sources := report_of(cleaner).sources) is None:
        return []
    percent = (100 * column / np.abs(column).max() for column in sources.patterns.T)
    return [" ".join(str(round(value)) for value in column) for column in percent]


def _is_same_fit(patterns: list[str], fit: str, record: Record) -> bool:
    """Tell whether a record is that of a fit, and has nearly these patterns."""
    if record.get("fit") != fit:
        return False
    new, old = (
        np.array([text.split() for text in texts], int)
        for texts in (patterns, [row["pattern"] for row in record["candidates"]])
    )
    if new.shape != old.shape:
        return False
    errors = [np.abs(new - sign * old).max(axis=1) for sign in (1, -1)]
    return bool(np.min(errors, axis=0).max() <= _TOLERANCE)

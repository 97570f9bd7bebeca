"""Counts and lists as a paper writes them."""

from collections.abc import Sequence

_NUMBERS = (
    "no",
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
)


def counted(count: int, noun: str) -> str:
    """Write a count of things, as in "no blinks", "one blink" and "12 blinks"."""
    number = _NUMBERS[count] if count < len(_NUMBERS) else str(count)
    return f"{number} {noun}" if count == 1 else f"{number} {noun}s"


def were(count: int, noun: str) -> str:
    """Add the verb, as in "one source was" and "no sources were"."""
    return f"{counted(count, noun)} {'was' if count == 1 else 'were'}"


def found_ocular(count: int, total: int, noun: str) -> str:
    """Write a sentence such as "Of 20 components, two were selected as ocular"."""
    number = counted(count, noun).split()[0] if count else "none"
    verb = "were" if count > 1 else "was"
    return f"Of {counted(total, noun)}, {number} {verb} selected as ocular."


def in_words(items: Sequence[str]) -> str:
    """Join items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))

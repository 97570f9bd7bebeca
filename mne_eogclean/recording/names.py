"""What a channel's name says about it."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache

import mne
import numpy as np

from .._logging import quiet
from .._typing import Array

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_EYE = re.compile(
    r"eog|^([vh]eo[ulrdb]?|[lr]oc|[ils]o[12z]?)($|[^a-z0-9])"
    r"|^((left|right|l|r)[ _]?eye|eye[ _]?(left|right|l|r)|blinks?)$"
)
_BODY = re.compile(
    r"e[ck]g|emg|^(acc|gyro|mag[ _]?[xyz]|aux|resp|chin|leg|ppg|pleth|pulse|spo2|sao2"
    r"|gsr|eda|temp|thor|abdo|airflow|snor|photic|status|trig|marker|counter|battery"
    r"|timestamp|packet|dc ?\d|[xyz]_dir$)|\b(aux|event|marker|trigger|resp)"
    r"|pupil|gaze|^[lr][ _-](dia|area|por|raw|mapped)|\((mm|px)\)"  # eye trackers
)
# Words that tell the two leads of a monopolar pair apart.
_SIDES = [
    ("upper", "lower"),
    ("up", "down"),
    ("up", "low"),
    ("above", "below"),
    ("top", "bottom"),
    ("sup", "inf"),
    ("left", "right"),
    ("so", "io"),
    ("lo1", "lo2"),
    ("+", "-"),
    ("u", "l"),
    ("u", "d"),
    ("u", "b"),
    ("a", "b"),
    ("t", "b"),
    ("l", "r"),
]


def standard_montage(name: str) -> "mne.channels.DigMontage":
    """Return a built-in montage by its present name, also from an older MNE."""
    known = mne.channels.get_builtin_montages()
    old = name.replace("colin27", "standard")
    renamed = name not in known and old in known
    return mne.channels.make_standard_montage(old if renamed else name)


@cache
def standard_positions() -> dict[str, Array]:
    """Return the head-frame position of each 10-05 electrode, by lower-case name."""
    montage = standard_montage("colin27_1005")
    info = mne.create_info(montage.ch_names, 1.0, "eeg")
    with quiet():
        info.set_montage(montage)
    return {ch["ch_name"].lower(): np.array(ch["loc"][:3]) for ch in info["chs"]}


@lru_cache(maxsize=4096)
def _bare(name: str) -> str:
    return re.sub(r"^(eeg|pol)[ _.:-]*", "", name.lower().strip()).strip(" .")


@lru_cache(maxsize=4096)
def _electrodes(name: str) -> tuple[str | None, str | None]:
    if "$" in name:  # Nihon Kohden's mark of a reference switch, as in "POL $A1"
        return None, None
    # A device's own label may come first, and the site in brackets, as in "L1(Fp1)".
    for text in (_bare(name), *re.findall(r"\((.*?)\)", name.lower())):
        words = [_OLD_NAMES.get(word, word) for word in re.findall(r"[a-z0-9]+", text)]
        known = [word if word in standard_positions() else None for word in words]
        first, second = [*known, None, None][:2]
        if first:
            return first, second
    return None, None


def electrodes(names: Sequence[str]) -> list[tuple[str | None, str | None]]:
    """Return each channel's 10-05 electrode, and its second one if it is bipolar."""
    pairs = [_electrodes(name) for name in names]
    # Grids named A1 to H32 hold a C3 and an F7 too, which mean something else.
    on_grid = [bool(re.fullmatch(r"[a-h]\d+", _bare(name))) for name in names]
    if sum(grid and not pair[0] for grid, pair in zip(on_grid, pairs, strict=True)) > 8:
        return [(None, None)] * len(names)
    return pairs


def eye_leads(names: Sequence[str]) -> list[str]:
    """Return the names that denote EOG."""
    bare = [_bare(name) for name in names]
    numbered = [re.match(r"e(\d+)($|[^a-z0-9])", name) for name in bare]
    # E1 and E2 are the eye leads of sleep studies, but the first of many on EGI nets.
    sleep = all(int(match[1]) < 3 for match in numbered if match) and any(
        _electrodes(name)[0] for name in names
    )
    # LO1 and LO2 lie beside the eyes, unless they are the first contacts of a shaft.
    shafts = {
        word[:2] for word in bare if re.match(r"[ils]o0?[3-9]($|[^a-z0-9])", word)
    }
    return [
        name
        for name, word, match in zip(names, bare, numbered, strict=True)
        if (_EYE.search(word) and word[:2] not in shafts) or (sleep and match)
    ]


def not_brain(names: Sequence[str]) -> list[str]:
    """Return the names that denote heart, muscle, motion, tracker or status signals."""
    polygraphic = [name for name in names if name.lower().startswith("pol ")]
    if len(polygraphic) == len(names):  # some systems give every input this prefix
        polygraphic = []
    axes = [name for name in names if name.lower() in ("x", "y", "z")]
    others = polygraphic + (axes if 3 == len(axes) < len(names) else [])
    return [
        name
        for name in names
        if not _electrodes(name)[0] and (_BODY.search(_bare(name)) or name in others)
    ]


def is_spare_input(name: str) -> bool:
    """Tell whether a name is that of an amplifier's input for any electrode."""
    return bool(re.match(r"(exg?|ext|bip) ?\d", _bare(name)))


def are_opposite(first: str, second: str) -> bool:
    """Tell whether two leads are named as the two sides of one bipolar derivation."""
    first, second = first.lower(), second.lower()
    return any(
        first[: match.start()] + other + first[match.end() :] == second
        for word, other in _SIDES
        for match in re.finditer(re.escape(word), first)
    )

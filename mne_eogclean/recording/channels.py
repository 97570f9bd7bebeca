"""Channel roles and positions, as far as an Info tells them."""

from collections.abc import Sequence

import mne
import numpy as np

from .._logging import listed, quiet, warn
from .._typing import Array, EOGSpec, Picks
from . import names

INTRACRANIAL = ("ecog", "seeg", "dbs")
MEG = ("mag", "grad")
DATA_TYPES = ("eeg", "csd", *MEG, *INTRACRANIAL)
MAX_CHANNELS = 2048
MAX_REFERENCES = 16
_FRONT = np.cos(np.radians(60))  # the outer canthi are about 45° from the nose

Lead = tuple[str, ...]  # one channel, or two for their difference


def channel_types(info: mne.Info) -> dict[str, str]:
    """Map each channel's name to its type."""
    return dict(zip(info["ch_names"], info.get_channel_types(), strict=True))


def _parse_leads(eog: EOGSpec, ch_names: Sequence[str]) -> list[Lead]:
    items = list(eog) if isinstance(eog, list | tuple | np.ndarray) else [eog]
    leads: list[Lead] = []
    for item in items:
        lead = tuple(item) if isinstance(item, list | tuple | np.ndarray) else (item,)
        if not all(isinstance(name, str) for name in lead):
            raise TypeError(
                f"eog must hold channel names, or pairs of them; got {item!r}. "
                "For example: eog=[('VEOGu', 'VEOGl'), 'HEOG']."
            )
        if len(lead) not in (1, 2) or len(set(lead)) != len(lead):
            raise ValueError(
                f"A bipolar reference is a pair of different names; got {item!r}."
            )
        if unknown := [name for name in lead if name not in ch_names]:
            raise ValueError(
                f"eog names {listed(unknown)}, which the recording does not have. "
                f"Choose from its channels: {listed(ch_names, 80)}."
            )
        leads.append(tuple(map(str, lead)))
    return leads


def _picked(info: mne.Info, picks: Picks) -> tuple[set[str], bool]:
    """Return the picked names, and whether they were picked one by one."""
    if picks is None:
        return set(info["ch_names"]), False
    by_type = mne.channel_indices_by_type(info, picks, exclude=())
    picked = {info["ch_names"][i] for indices in by_type.values() for i in indices}
    if isinstance(picks, slice):
        return picked, False
    return picked, any(str(pick) in picked for pick in np.atleast_1d(np.asarray(picks)))


def _on_scalp(info: mne.Info, eeg: list[str]) -> set[str]:
    """Return the channels with a place on the head; if none has one, all but spares."""
    placed = np.isfinite(find_positions(info, eeg)[0][:, 0])
    return {
        name
        for name, known in zip(eeg, placed, strict=True)
        if known or not (placed.any() or names.is_spare_input(name))
    }


def _eog_channels(info: mne.Info) -> tuple[list[str], list[str]]:
    """Return the channels that are typed EOG, and those that are only named so."""
    types = channel_types(info)
    typed = [name for name, kind in types.items() if kind == "eog"]
    others = [x for x, kind in types.items() if kind not in ("eog", "stim")]
    # An intracranial contact may be called LO1, but hardly EOG.
    named = [
        name
        for name in names.eye_leads(others)
        if types[name] not in INTRACRANIAL or "eog" in name.lower()
    ]
    return typed, named


def find_leads(info: mne.Info, eog: EOGSpec) -> list[list[Lead]]:
    """Return the groups of leads to try: the user's, or typed EOG and then named so."""
    if eog is None:
        tiers: list[list[Lead]] = [
            [(name,) for name in group if name not in info["bads"]]
            for group in _eog_channels(info)
        ]
    else:
        tiers = [_parse_leads(eog, info["ch_names"])]
    tiers = [leads for leads in tiers if leads]
    if tiers and len(tiers[0]) > MAX_REFERENCES:
        raise ValueError(
            f"There are {len(tiers[0])} ocular references, and the limit is "
            f"{MAX_REFERENCES}. Name a few with eog=[...]."
        )
    return tiers


def bad_leads(info: mne.Info) -> list[str]:
    """Return the EOG leads that would be used, were they not marked bad."""
    typed, named = _eog_channels(info)
    return [name for name in typed or named if name in info["bads"]]


def _not_brain(info: mne.Info, eog: EOGSpec) -> tuple[set[str], set[str]]:
    """Return the channels that serve only as leads, and those named as no brain's."""
    eeg = [name for name, kind in channel_types(info).items() if kind == "eeg"]
    foreign = {*_eog_channels(info)[1], *names.not_brain(eeg)}
    leads = {name for tier in find_leads(info, eog)[:1] for x in tier for name in x}
    if eog is not None:  # a scalp electrode is cleaned even if it is a reference
        leads -= _on_scalp(info, [name for name in eeg if name not in foreign])
    return leads, foreign


def scalp_channels(info: mne.Info, eog: EOGSpec) -> list[str]:
    """Return the good EEG, picked or not, of which virtual references may be made."""
    left_out = set(info["bads"]).union(*_not_brain(info, eog))
    types = {x: kind for x, kind in channel_types(info).items() if x not in left_out}
    wanted = "eeg" if "eeg" in types.values() else "csd"
    return [name for name, kind in types.items() if kind == wanted]


def channels_to_clean(info: mne.Info, picks: Picks, eog: EOGSpec) -> list[str]:
    """Return the picked channels that hold brain data, those marked bad included."""
    leads, foreign = _not_brain(info, eog)
    picked, by_name = _picked(info, picks)
    wanted = [
        name
        for name, kind in channel_types(info).items()
        if name in picked
        and kind in DATA_TYPES
        and name not in leads
        and (by_name or name not in foreign)
    ]
    good = set(wanted) - set(info["bads"])
    if by_name and good and (ignored := sorted(picked - good)):
        warn(
            f"picks includes {listed(ignored)}: references, bad channels and channels "
            "that hold no brain data are returned unchanged."
        )
    if len(good) > MAX_CHANNELS:
        raise ValueError(
            f"There are {len(good)} channels, and the limit is {MAX_CHANNELS}. "
            "Clean them in groups, with picks=[...]."
        )
    return wanted


def is_near_the_eyes(info: mne.Info, ch_names: Sequence[str]) -> bool:
    """Tell whether the montage places these channels on the face."""
    places = np.array(
        [ch["loc"][:3] for ch in info["chs"] if ch["ch_name"] in ch_names]
    )
    # In the head frame, the eyes lie in front, about level with the origin.
    in_front = places[:, 1] > _FRONT * np.linalg.norm(places, axis=1)
    return bool(in_front.all())


def find_positions(info: mne.Info, ch_names: Sequence[str]) -> tuple[Array, Array]:
    """Return each channel's electrode position, and its second one if it is bipolar."""
    types = channel_types(info)
    locations = {ch["ch_name"]: ch["loc"][:3] for ch in info["chs"]}
    measured, plus, minus = np.full((3, len(ch_names), 3), np.nan)
    scalp = [i for i, name in enumerate(ch_names) if types[name] in ("eeg", "csd")]
    pairs = names.electrodes([ch_names[i] for i in scalp])
    for i, pair in zip(scalp, pairs, strict=True):
        if np.any(locations[ch_names[i]]):
            measured[i] = locations[ch_names[i]]
        for target, electrode in zip((plus, minus), pair, strict=True):
            if electrode:
                target[i] = names.standard_positions()[electrode]
    # The two sources may differ in frame and head size, so they are not mixed.
    n_measured, n_named = np.isfinite([measured[:, 0], plus[:, 0]]).sum(axis=1)
    if n_measured >= n_named and np.isnan(minus).all():
        plus = measured
    return plus, minus


def with_meg_positions(
    info: mne.Info, ch_names: Sequence[str], positions: Array
) -> Array:
    """Return electrode positions with those of the MEG sensors, for drawing maps."""
    types, positions = channel_types(info), positions.copy()
    locations = {ch["ch_name"]: ch["loc"][:3] for ch in info["chs"]}
    rows = [
        row
        for row, name in enumerate(ch_names)
        if types[name] in MEG and np.any(locations[name])
    ]
    if rows:
        positions[rows] = [locations[ch_names[row]] for row in rows]
        if info["dev_head_t"] is not None:
            moved = mne.transforms.apply_trans(info["dev_head_t"], positions[rows])
            positions[rows] = moved
    return positions


def placed_info(
    info: mne.Info, ch_names: Sequence[str], plus: Array, minus: Array
) -> mne.Info:
    """Return the Info of some channels with positions, without projectors or bads."""
    picks = [info["ch_names"].index(name) for name in ch_names]
    with quiet():
        info = mne.pick_info(info, picks)
    info["bads"] = []
    info["projs"].clear()
    places = np.where(np.isnan(minus), plus, (plus + minus) / 2)
    known = np.isfinite(places[:, 0])
    stored = np.array([channel["loc"][:3] for channel in info["chs"]])
    if not np.array_equal(places[known], stored[known]):
        ch_pos = dict(
            zip(np.array(ch_names)[known].tolist(), places[known], strict=True)
        )
        montage = mne.channels.make_dig_montage(ch_pos, coord_frame="head")
        with quiet():
            info.set_montage(montage, on_missing="ignore")
    return info

"""Channel roles and positions, as far as an Info tells them."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from .._logging import listed, warn
from .._typing import Array, EOGSpec, Picks
from . import names

DATA_TYPES = ("eeg", "csd", "mag", "grad", "ecog", "seeg", "dbs")
MAX_CHANNELS = 2048
MAX_REFERENCES = 16

Lead = tuple[str, ...]  # one channel, or two for their difference


@dataclass(frozen=True)
class Roles:
    """Channel names, sorted by what they are for."""

    data: list[str]  # to be cleaned
    bad: list[str]  # would be cleaned, were they not marked bad
    scalp: list[str]  # good EEG, picked or not: the source of virtual references
    leads: list[Lead]
    spare_leads: list[Lead]  # named like EOG, where others are typed so
    bad_leads: list[str]
    chosen: bool  # the user named the leads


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


def find_roles(info: mne.Info, picks: Picks, eog: EOGSpec) -> Roles:
    """Sort the channels into those to clean, references, and those to leave alone."""
    types, bads = channel_types(info), set(info["bads"])
    typed = [name for name, kind in types.items() if kind == "eog"]
    others = [name for name, kind in types.items() if kind not in ("eog", "stim")]
    named = names.eye_leads(others)
    if eog is None:
        good: list[list[Lead]] = [
            [(name,) for name in group if name not in bads] for group in (typed, named)
        ]
        leads, spare = (good[0], good[1]) if good[0] else (good[1], [])
    else:
        leads, spare = _parse_leads(eog, info["ch_names"]), []
    if len(leads) > MAX_REFERENCES:
        raise ValueError(
            f"There are {len(leads)} ocular references, and the limit is "
            f"{MAX_REFERENCES}. Name a few with eog=[...]."
        )
    eeg = [name for name, kind in types.items() if kind == "eeg"]
    foreign = {*named, *names.not_brain(eeg)}
    in_leads = {name for lead in leads for name in lead}
    if eog is not None:  # a scalp electrode is cleaned even if it is a reference
        in_leads -= _on_scalp(info, [name for name in eeg if name not in foreign])
    picked, by_name = _picked(info, picks)
    wanted = [
        name
        for name, kind in types.items()
        if name in picked
        and kind in DATA_TYPES
        and name not in in_leads
        and (by_name or name not in foreign)
    ]
    data = [name for name in wanted if name not in bads]
    if by_name and data and (ignored := sorted(picked - set(data))):
        warn(
            f"picks includes {listed(ignored)}: references, bad channels and channels "
            "that hold no brain data are returned unchanged."
        )
    if len(data) > MAX_CHANNELS:
        raise ValueError(
            f"There are {len(data)} channels, and the limit is {MAX_CHANNELS}. "
            "Clean them in groups, with picks=[...]."
        )
    return Roles(
        data=data,
        bad=[name for name in wanted if name in bads],
        scalp=[name for name in eeg if name not in foreign | bads | in_leads],
        leads=leads,
        spare_leads=spare,
        bad_leads=[name for name in typed or named if name in bads and eog is None],
        chosen=bool(leads) and eog is not None,
    )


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


def placed_info(
    info: mne.Info, ch_names: Sequence[str], plus: Array, minus: Array
) -> mne.Info:
    """Return the Info of some channels with positions, without projectors or bads."""
    picks = [info["ch_names"].index(name) for name in ch_names]
    info = mne.pick_info(info, picks, verbose=False)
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
        info.set_montage(montage, on_missing="ignore", verbose=False)
    return info

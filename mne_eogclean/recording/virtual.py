"""Virtual EOG: mixes of the EEG electrodes nearest to the eyes."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np

from ..kernels.eye_model import on_sphere
from . import names
from .channels import Lead, find_positions

# From the best electrodes to the last resort.
_VERTICAL = ["fp1 fp2", "fpz", "af7 af8", "af3 af4", "afz", "f3 f4", "fz", "f7 f8"]
_HORIZONTAL = ["f7 f8", "f9 f10", "af7 af8", "ft9 ft10", "ft7 ft8", "f5 f6"]
_NEAR = np.cos(np.radians(25))


class Reference(NamedTuple):
    """An ocular reference, as a weighted sum of channels."""

    name: str
    weights: dict[str, float]


def lead_reference(lead: Lead) -> Reference:
    """Return the reference that is one channel, or the difference of two."""
    return Reference("-".join(lead), dict(zip(lead, (1.0, -1.0), strict=False)))


def _sites(info: mne.Info, scalp: Sequence[str]) -> dict[str, list[str]]:
    """Map 10-20 sites to the channels there, by name or else by position."""
    sites: dict[str, list[str]] = {}
    for name, (electrode, _) in zip(scalp, names.electrodes(scalp), strict=True):
        if electrode:
            sites.setdefault(electrode, []).append(name)
    if 2 * len(sites) > len(scalp):
        return sites
    positions = find_positions(info, scalp)[0]
    placed = np.flatnonzero(np.isfinite(positions[:, 0]))
    if placed.size >= 8:
        standard = names.standard_positions()
        places = on_sphere(np.array([*standard.values()]))
        targets = dict(zip(standard, places, strict=True))
        directions = on_sphere(positions[placed])
        for site in ("fp1", "fp2", "f7", "f8", "f3", "f4"):
            cosines = directions @ targets[site]
            if cosines.max() > _NEAR:
                sites.setdefault(site, [scalp[placed[cosines.argmax()]]])
    return sites


def virtual_references(info: mne.Info, scalp: Sequence[str]) -> list[Reference]:
    """Return a virtual VEOG and HEOG, as far as there are electrodes for them."""
    sites, found = _sites(info, scalp), []

    def mean(channels: list[str], sign: int = 1) -> dict[str, float]:
        return dict.fromkeys(channels, sign / len(channels))

    for tier in _VERTICAL:
        if channels := [name for site in tier.split() for name in sites.get(site, [])]:
            found.append(Reference("virtual VEOG", mean(channels)))
            break
    for left, right in map(str.split, _HORIZONTAL):
        if left in sites and right in sites:
            weights = mean(sites[left]) | mean(sites[right], -1)
            found.append(Reference("virtual HEOG", weights))
            break
    return found

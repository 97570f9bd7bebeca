"""Values over channels: scalp maps, or bars where the positions do not allow a map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import mne
import numpy as np
from matplotlib.axes import Axes
from scipy.spatial.distance import cdist, pdist

from .._typing import Array, Indices
from ..kernels.eye_model import on_sphere
from ..recording.channels import MEG
from .figure import AFTER, literal

MANY_BARS = 12  # more channels than this need smaller labels and wider axes
_MAX_TICKS = 32
_MIN_MAPPED = 8  # a map of fewer electrodes would be mostly interpolation
# m. Closer channels are at one place, as bipolar ones that share an electrode are.
_MIN_DISTANCE = 1e-4
_HEAD_RADIUS = 0.095  # m
_OUTLINE_ANGLE = np.radians(102)  # from the vertex to the head's outline on a map


@dataclass(frozen=True)
class Layout:
    """Channels of one type, and where they go on a map if they can go on one."""

    ch_type: str
    rows: Indices
    names: list[str]
    xy: Array | None  # None where bars are drawn in place of a map
    n_unplaced: int = 0

    @classmethod
    def by_type(
        cls, positions: Array, ch_names: Sequence[str], ch_types: Sequence[str]
    ) -> list[Self]:
        """Return a layout for each channel type, since their units differ."""
        layouts, names = [], np.array(ch_names)
        for ch_type in dict.fromkeys(ch_types):
            rows = np.flatnonzero(np.array(ch_types) == ch_type)
            placed = rows[np.isfinite(positions[rows]).all(axis=1)]
            n_unplaced = len(rows) - len(placed)
            xy = _flatten(positions[placed])
            too_few = len(placed) < max(_MIN_MAPPED, n_unplaced)
            if too_few or (ch_type not in MEG and pdist(xy).min() < _MIN_DISTANCE):
                layout = cls(ch_type, rows, names[rows].tolist(), None)
            else:
                layout = cls(ch_type, placed, names[placed].tolist(), xy, n_unplaced)
            layouts.append(layout)
        return layouts

    @property
    def note(self) -> str:
        """What a title must add for channels that the map leaves out."""
        if not self.n_unplaced:
            return ""
        return f" ({self.n_unplaced} without a position not shown)"

    def draw(
        self, ax: Axes, values: Array, unit: str | None, limit: float | None = None
    ) -> None:
        """Draw a value for each of ``rows``; a unit of None omits the scale.

        With ``limit``, the values are magnitudes on a scale from zero to it.
        """
        if self.xy is None:
            self._draw_bars(ax, values, unit, limit)
            return
        xy = self.xy
        # Sensors at one place, as planar gradiometers are, show as their RMS.
        together = cdist(xy, xy) < _MIN_DISTANCE
        if (first := np.unique(together.argmax(axis=1))).size < len(xy):
            xy, together = xy[first], together[first]
            values = np.sqrt(together @ values**2 / together.sum(axis=1))
            limit = limit or float(values.max()) or 1.0
        peak = float(np.abs(values).max()) or 1.0
        image, _ = mne.viz.plot_topomap(
            values,
            xy,
            axes=ax,
            sphere=_HEAD_RADIUS,
            vlim=(-peak, peak) if limit is None else (0, limit),
            cmap="RdBu_r" if limit is None else "Reds",
            contours=0,
            show=False,
        )
        if unit is not None:
            ax.figure.colorbar(image, ax=ax, label=unit, shrink=0.7)

    def _draw_bars(
        self, ax: Axes, values: Array, unit: str | None, limit: float | None
    ) -> None:
        ax.bar(np.arange(len(values)), values, color=AFTER)
        ax.axhline(0, color="k", linewidth=0.5)
        step = math.ceil(len(values) / _MAX_TICKS)
        ax.set_xticks(
            np.arange(len(values))[::step],
            [literal(name) for name in self.names[::step]],
            rotation=90,
            fontsize="x-small" if len(values) > MANY_BARS else "small",
        )
        ax.set_ylabel(unit or "a.u.")
        if limit is not None:
            ax.set_ylim(0, 1.05 * limit)


def _flatten(positions: Array) -> Array:
    """Project head positions on a plane, keeping their angles from the vertex."""
    x, y, z = on_sphere(positions).T
    radius = _HEAD_RADIUS * np.arccos(np.clip(z, -1, 1)) / _OUTLINE_ANGLE
    angle = np.arctan2(y, x)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])

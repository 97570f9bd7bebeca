"""What a cleaner learned, as plain data for ``viz`` to draw."""

from dataclasses import dataclass
from typing import TypeAlias

from ._typing import Array, Mask


@dataclass(frozen=True)
class Maps:
    """Values over the cleaner's channels: a scalp map for each column."""

    title: str
    values: Array  # (n_channels, n_maps)
    labels: list[str]
    unit: str = "a.u."


@dataclass(frozen=True)
class Bars:
    """A score for each of several items, some of them marked."""

    title: str
    values: Array
    xlabel: str
    ylabel: str
    marked: Mask | None = None
    threshold: float | None = None


@dataclass(frozen=True)
class Curves:
    """Named lines over one axis."""

    title: str
    x: Array
    lines: dict[str, Array]
    xlabel: str
    ylabel: str


@dataclass(frozen=True)
class Surface:
    """A value over a grid, with the chosen point."""

    title: str
    x: Array
    y: Array
    values: Array  # (len(y), len(x))
    xlabel: str
    ylabel: str
    unit: str
    chosen: tuple[float, float] | None = None


Panel: TypeAlias = Maps | Bars | Curves | Surface

"""Working on many unbroken stretches at once, such as epochs.

Stretches of equal length are stacked along the last axis but one. So a function that
works along the last axis is called once for each length, and not for each stretch.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from .._typing import Array, Indices

NO_BREAKS: Indices = np.zeros(0, np.intp)
_MAX_STACKED = 2**12  # samples; larger stacks save no more time, and need more memory


def lengths(breaks: Indices, n_times: int) -> Indices:
    """Return the lengths of the stretches into which breaks cut so many samples."""
    return np.diff(np.concatenate([[0], breaks, [n_times]]))


def places_in_groups(counts: Indices) -> tuple[Indices, Indices]:
    """For items in groups of these sizes, return each one's group and place in it."""
    group = np.repeat(np.arange(counts.size), counts)
    return group, np.arange(group.size) - (np.cumsum(counts) - counts)[group]


def equal_lengths(arrays: Sequence[Array]) -> list[list[int]]:
    """Group the numbers of arrays whose last axes are of equal length."""
    by_length = defaultdict(list)
    for k, x in enumerate(arrays):
        by_length[x.shape[-1]].append(k)
    groups = []
    for length, numbers in by_length.items():
        count = max(_MAX_STACKED // max(length, 1), 1)
        groups += [numbers[k : k + count] for k in range(0, len(numbers), count)]
    return groups


def stack(arrays: Sequence[Array], group: Sequence[int]) -> Array:
    """Stack some arrays of equal length; a single one is not copied."""
    if len(group) == 1:
        return arrays[group[0]][..., None, :]
    shape = *arrays[group[0]].shape[:-1], len(group), arrays[group[0]].shape[-1]
    return np.concatenate([arrays[k] for k in group], axis=-1).reshape(shape)


def map_stacked(
    function: Callable[[Array], Array], arrays: Sequence[Array]
) -> list[Array]:
    """Return ``function`` of each array; it takes and returns stacks."""
    results = list(arrays)
    for group in equal_lengths(arrays):
        stacked = function(stack(arrays, group))
        for j, k in enumerate(group):
            results[k] = stacked[..., j, :]
    return results


def by_stretch(function: Callable[[Array], Array], x: Array, breaks: Indices) -> Array:
    """Do the same for stretches that are laid end to end, and join the results."""
    sizes = lengths(breaks, x.shape[-1])
    if sizes.min() == sizes.max():
        out = function(x.reshape(*x.shape[:-1], sizes.size, sizes[0]))
        return out.reshape(*out.shape[:-2], out.shape[-2] * out.shape[-1])
    return np.concatenate(map_stacked(function, np.split(x, breaks, -1)), axis=-1)

"""Scalp potentials of the two eyes, as current dipoles in a uniform sphere."""

import numpy as np

from .._typing import Array

# The centre of the head in MNE's head frame, in metres. The spheres fitted to the
# standard montages have theirs within a centimetre of it. Because it is fixed, an
# electrode's potential does not depend on which others were recorded.
HEAD_CENTRE = np.array([0.0, 0.007, 0.04])


def direction(azimuth: float | Array, elevation: float | Array) -> Array:
    """Return the unit vector at these angles, in degrees right of and above ahead."""
    right, up = np.radians(azimuth), np.radians(elevation)
    return np.array(
        [np.sin(right) * np.cos(up), np.cos(right) * np.cos(up), np.sin(up)]
    )


def on_sphere(positions: Array) -> Array:
    """Return the points of the unit sphere in the directions of head positions."""
    offsets = positions - HEAD_CENTRE
    return offsets / np.linalg.norm(offsets, axis=-1, keepdims=True)


def dipole_gain(points: Array, source: Array) -> Array:
    """Return the potentials at points of the unit sphere of x, y and z dipoles.

    This is the closed form for a homogeneous sphere, up to a constant factor.
    """
    offsets = points - source
    distance = np.linalg.norm(offsets, axis=1, keepdims=True)
    along = np.sum(points * offsets, axis=1, keepdims=True)
    return 2 * offsets / distance**3 + (points + offsets / distance) / (
        distance + along
    )


def eye_potentials(positions: Array) -> Array:
    """Return the potentials of a blink, of looking up and of looking right."""
    points = on_sphere(positions)
    lids, eyeballs = (
        sum(dipole_gain(points, radius * direction(side, -33)) for side in (-22, 22))
        for radius in (0.8, 0.7)
    )
    # A closing lid carries the cornea's charge to the forehead, which adds a dipole
    # that points forward and up. A turning eye adds one across the line of sight.
    return np.column_stack(
        [
            lids @ direction(0, 20),
            eyeballs @ direction(0, 70),
            eyeballs @ direction(90, 0),
        ]
    )

"""Scalp potentials of the two eyes, as current dipoles in a uniform sphere."""

import numpy as np

from .._typing import Array

# The centre of the head in MNE's head frame, in metres. The spheres fitted to the
# standard montages have theirs within a centimetre of it.
HEAD_CENTRE = np.array([0.0, 0.007, 0.04])


def direction(azimuth: float | Array, elevation: float | Array) -> Array:
    """Return the unit vector at these angles, in degrees right of and above ahead."""
    right, up = np.radians(azimuth), np.radians(elevation)
    return np.array(
        [np.sin(right) * np.cos(up), np.cos(right) * np.cos(up), np.sin(up)]
    )


def head_centre(positions: Array) -> Array:
    """Return the usual centre, unless the electrodes clearly surround another.

    A sphere fitted to a few electrodes can be far off, so the usual centre is the
    better one. But positions without landmarks, such as EEGLAB's, surround the origin.
    """
    known = positions[np.isfinite(positions).all(axis=1)]
    if len(known) < 6:
        return HEAD_CENTRE
    design = np.c_[2 * known, np.ones(len(known))]
    fitted = np.linalg.lstsq(design, np.sum(known**2, axis=1))[0][:3]
    usual, own = (np.linalg.norm(known - c, axis=1) for c in (HEAD_CENTRE, fitted))
    misfit = usual.std() / usual.mean()
    alike = 0.5 < own.mean() / usual.mean() < 2  # not so on a line or a plane
    better = alike and misfit > max(0.1, 2 * own.std() / own.mean())
    return fitted if better else HEAD_CENTRE


def on_sphere(positions: Array, centre: Array | None = None) -> Array:
    """Return the points of the unit sphere in the directions of head positions."""
    offsets = positions - (head_centre(positions) if centre is None else centre)
    return offsets / np.linalg.norm(offsets, axis=-1, keepdims=True)


def dipole_gain(points: Array, source: Array) -> Array:
    """Return the potentials at points of the unit sphere of x, y and z dipoles.

    This is the closed form for a homogeneous sphere, up to a constant factor.
    """
    offsets = points - source
    distance = np.linalg.norm(offsets, axis=1, keepdims=True)
    along = np.sum(points * offsets, axis=1, keepdims=True)
    boundary = (points + offsets / distance) / (distance + along)
    return 2 * offsets / distance**3 + boundary


def eye_potentials(points: Array) -> Array:
    """Return the potentials of a blink, of looking up and of looking right."""
    lids, eyeballs = (
        sum(dipole_gain(points, radius * direction(side, -33)) for side in (-22, 22))
        for radius in (0.8, 0.7)
    )
    # A closing lid carries the cornea's charge to the forehead, which adds a dipole
    # that points forward and up. A turning eye adds one across the line of sight.
    gaze = eyeballs @ direction(0, 70), eyeballs @ direction(90, 0)
    return np.column_stack([lids @ direction(0, 20), *gaze])

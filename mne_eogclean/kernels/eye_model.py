"""Scalp potentials of the two eyes, as current dipoles in a uniform sphere."""

import numpy as np

from .._typing import Array

# The centre of the head in MNE's head frame, in metres. The spheres fitted to the
# standard montages have theirs within a centimetre of it.
HEAD_CENTRE = np.array([0.0, 0.007, 0.04])

# A fitted centre replaces that only on these conditions. A misfit is the coefficient of
# variation of the electrodes' distances from a centre.
_MIN_ELECTRODES_TO_FIT = 6
_MIN_MISFIT = 0.1  # of the usual centre
_MIN_MISFIT_RATIO = 2.0  # of the usual centre over the fitted one
_MAX_RADIUS_RATIO = 2.0  # either way; electrodes on a line or a plane give a far centre

# Where the eyes' dipoles lie: in degrees as for `direction`, and in head radii.
_EYE_AZIMUTHS = (-22, 22)
_EYE_ELEVATION = -33
_LID_RADIUS = 0.8
_EYEBALL_RADIUS = 0.7
# The elevations of the dipoles' moments.
_BLINK_TILT = 20
_UPWARD_GAZE_TILT = 70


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
    if len(known) < _MIN_ELECTRODES_TO_FIT:
        return HEAD_CENTRE
    # On a sphere around c, |p|² = 2 p·c + a constant.
    design = np.c_[2 * known, np.ones(len(known))]
    fitted = np.linalg.lstsq(design, np.sum(known**2, axis=1))[0][:3]
    usual_radii = np.linalg.norm(known - HEAD_CENTRE, axis=1)
    fitted_radii = np.linalg.norm(known - fitted, axis=1)
    radius_ratio = fitted_radii.mean() / usual_radii.mean()
    if not 1 / _MAX_RADIUS_RATIO < radius_ratio < _MAX_RADIUS_RATIO:
        return HEAD_CENTRE
    usual_misfit = usual_radii.std() / usual_radii.mean()
    fitted_misfit = fitted_radii.std() / fitted_radii.mean()
    if usual_misfit > max(_MIN_MISFIT, _MIN_MISFIT_RATIO * fitted_misfit):
        return fitted
    return HEAD_CENTRE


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


def _both_eyes_gain(points: Array, radius: float) -> Array:
    """Return the same for equal dipoles in both eyes, at this radius."""
    left, right = (radius * direction(side, _EYE_ELEVATION) for side in _EYE_AZIMUTHS)
    return dipole_gain(points, left) + dipole_gain(points, right)


def eye_potentials(points: Array) -> Array:
    """Return the potentials of a blink, of looking up and of looking right."""
    lids = _both_eyes_gain(points, _LID_RADIUS)
    eyeballs = _both_eyes_gain(points, _EYEBALL_RADIUS)
    # A closing lid carries the cornea's charge to the forehead, which adds a dipole
    # that points forward and up. A turning eye adds one across the line of sight.
    blink = lids @ direction(0, _BLINK_TILT)
    up = eyeballs @ direction(0, _UPWARD_GAZE_TILT)
    right = eyeballs @ direction(90, 0)
    return np.column_stack([blink, up, right])

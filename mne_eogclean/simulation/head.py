"""Forward model: from brain and eye dipoles to EEG electrodes and two EOG leads."""

from functools import cache, lru_cache
from typing import Any

import mne
import numpy as np

from .._typing import Array
from ..kernels.eye_model import dipole_gain, direction, on_sphere

HEAD_RADIUS = 0.095  # m
CORTEX = 0.78  # its radius, in head radii
LOWEST_CORTEX = -0.2  # the height of the lowest dipoles, on the unit sphere

_N_BACKGROUND_DIPOLES = 400
_FOLDING_SD = 0.5  # of the random part of a dipole's moment; the radial part is 1
_TYPICAL_GAIN = 0.3  # the RMS gain from such a dipole to an electrode, over radial_peak

# Angles are in degrees and sites are (azimuth, elevation), as for `direction`.
_MASTOIDS = [(-110, -35), (110, -35)]
_EYE_LEADS = [(-22, -12), (-22, -52), (48, -28), (-48, -28)]  # up, down, right, left

# The eyes have constants of their own, so that a change to the cleaners' eye model does
# not change the truth against which they are tested.
_EYE_AZIMUTHS = (-22, 22)
_EYE_ELEVATION = -33
_LID_RADIUS, _EYEBALL_RADIUS = 0.78, 0.72  # in head radii
LID_TILT, _GAZE_TILT = 25, 75  # the elevations of the moments of a blink and a look up
# Standard deviations between people, and between the strengths of their two eyes.
_EYE_ELEVATION_SD, _TILT_SD, _EYE_STRENGTH_SD = 1, 4, 0.05


@cache
def _sphere() -> Any:
    return mne.make_sphere_model((0.0, 0.0, 0.0), HEAD_RADIUS, verbose=False)


def brain_gain(points: Array, source: Array) -> Array:
    """Return the potentials of x, y and z dipoles inside MNE's four-shell sphere.

    The model holds Berg and Scherg's three equivalent dipoles in a uniform sphere.
    Summing them here gives what ``mne.make_forward_solution`` does, up to a factor,
    without the ten seconds for which that compiles in every new process.
    """
    sphere = _sphere()
    return np.sum(
        [
            weight * dipole_gain(points, shrink * source)
            for shrink, weight in zip(sphere["mu"], sphere["lambda"], strict=True)
        ],
        axis=0,
    )


def fibonacci_lattice(heights: Array) -> Array:
    """Return a unit vector at each height, as rows, spread by the golden angle."""
    azimuths = 180 * (3 - np.sqrt(5)) * np.arange(len(heights))
    return direction(azimuths, np.degrees(np.arcsin(heights))).T


class Head:
    """The channels of a simulation: EEG against linked mastoids, then VEOG and HEOG."""

    def __init__(self, positions: Array) -> None:
        extra = [direction(*angles) for angles in _MASTOIDS + _EYE_LEADS]
        self._points = np.vstack([on_sphere(positions), extra])
        top = direction(0, 90)
        # The potential straight above a radial dipole: a scale for any montage.
        self.radial_peak = float(brain_gain(top[None], CORTEX * top)[0] @ top)
        self.diffuse = self._diffuse_mixing()

    def cortical(self, site: Array, moment: Array) -> Array:
        """Return the pattern of a dipole in the cortex under the unit vector site."""
        return self._derive(brain_gain(self._points, CORTEX * site) @ moment)

    def ocular(self, rng: np.random.Generator) -> Array:
        """Draw one person's patterns of a blink, of looking up and of looking right.

        They are scaled to 1 on VEOG, VEOG and HEOG. The orbits are openings in the
        skull, so the eyes see a uniform sphere.
        """
        elevation = rng.normal(_EYE_ELEVATION, _EYE_ELEVATION_SD)
        lid_tilt, gaze_tilt = rng.normal([LID_TILT, _GAZE_TILT], _TILT_SD)
        potentials = np.zeros((len(self._points), 3))
        for azimuth in _EYE_AZIMUTHS:
            site = direction(azimuth, elevation)
            lid = dipole_gain(self._points, _LID_RADIUS * site)
            eyeball = dipole_gain(self._points, _EYEBALL_RADIUS * site)
            blink = lid @ direction(0, lid_tilt)
            up = eyeball @ direction(0, gaze_tilt)
            right = eyeball @ direction(90, 0)
            strength = rng.normal(1, _EYE_STRENGTH_SD)
            potentials += strength * np.column_stack([blink, up, right])
        patterns = self._derive(potentials)
        veog, heog = patterns[-2:]
        return patterns / [veog[0], veog[1], heog[2]]

    def eyes(self) -> Array:
        """Return the patterns of x, y and z dipoles in both eyes, as columns."""
        left, right = (
            dipole_gain(self._points, _LID_RADIUS * direction(azimuth, _EYE_ELEVATION))
            for azimuth in _EYE_AZIMUTHS
        )
        return self._derive(left + right)

    def _diffuse_mixing(self) -> Array:
        """Return a square mixing with the covariance of dipoles all over the cortex."""
        rng = np.random.default_rng(0)  # one folding of the cortex for everybody
        sites = fibonacci_lattice(np.linspace(LOWEST_CORTEX, 1, _N_BACKGROUND_DIPOLES))
        moments = sites + rng.normal(0, _FOLDING_SD, sites.shape)
        gain = np.column_stack(list(map(self.cortical, sites, moments)))
        # Bring a typical electrode to unit variance.
        gain /= _TYPICAL_GAIN * self.radial_peak * np.sqrt(_N_BACKGROUND_DIPOLES)
        left, values, _ = np.linalg.svd(gain, full_matrices=False)
        return (left * values) @ left.T

    @staticmethod
    def _derive(potentials: Array) -> Array:
        """Turn the potentials at all electrodes into those of the channels."""
        n_eeg = len(potentials) - len(_MASTOIDS) - len(_EYE_LEADS)
        eeg, mastoids, leads = np.split(potentials, [n_eeg, n_eeg + len(_MASTOIDS)])
        up, down, right, left = leads
        return np.array([*(eeg - mastoids.mean(axis=0)), up - down, right - left])


@lru_cache(maxsize=8)
def make_head(positions: tuple[tuple[float, ...], ...]) -> Head:
    """Return the forward model for these electrodes, computed once."""
    return Head(np.array(positions))

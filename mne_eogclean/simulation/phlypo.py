"""The simulation protocol of Phlypo et al."""

import mne
import numpy as np
from scipy import fft, signal

from .._checks import check_number
from .._typing import Array, EOGSpec, Picks
from ..kernels.eye_model import direction
from .head import LID_TILT, LOWEST_CORTEX
from .model import Model, default_model, read_model
from .sources import blinks

_CHANNELS = (
    "Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 CP5 CP1 CP2 CP6 "
    "P7 P3 Pz P4 P8 O1 O2"
)
_N_DIPOLES = 100
_WINDOW_S = 2.0
_N_WINDOWS = 57  # 30 s, at a hop of a quarter window
_MIN_QUIET_SHARE = 0.9  # of that of the quietest window, for another to be used


def simulate_phlypo(
    model: mne.io.BaseRaw | None = None,
    *,
    duration: float = 30.0,
    blink_rate: float = 15.0,
    blink_power: float = 7.5,
    rotation: float = 30.0,
    picks: Picks = None,
    eog: EOGSpec = None,
    random_state: int | np.random.Generator | None = 0,
) -> tuple[mne.io.RawArray, mne.io.RawArray]:
    """Simulate EEG from 100 radial dipoles and add blinks, after Phlypo et al.

    The dipoles lie at random in the cortex and carry white noise. Each channel is
    then filtered to a spectrum that is drawn, frequency by frequency, from the powers
    that the model shows in 2 s windows over 30 s. The blinks come from a dipole in
    the eyes that briefly grows and fades, and turns upward as it grows. So
    ``raw - truth`` has rank two. There are no saccades and no EOG channels.

    Parameters
    ----------
    model : mne.io.Raw | None
        The recording whose channels, rate and spectra to imitate; the windows with
        least ocular activity are used. By default, 27 channels at 200 Hz from
        :func:`simulate_raw`.
    duration : float
        The length in seconds, at least 2.
    blink_rate : float
        Blinks a minute, up to 100.
    blink_power : float
        The power of the blinks while they last over that of the background, on all
        channels. The paper speaks of five to ten times.
    rotation : float
        The degrees, up to 60, by which the dipole turns in the largest blink. The
        paper gives no angle. With 0, the blinks have one fixed pattern.
    picks, eog : str | list | None
        The model's channels to simulate and its ocular references, as in
        :func:`~mne_eogclean.clean_eog`.
    random_state : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    raw : mne.io.RawArray
        The contaminated recording.
    truth : mne.io.RawArray
        The background alone, annotated with each ``"blink"`` of ``raw``.

    References
    ----------
    Phlypo, D'Asseler, Lemahieu and Van de Walle. pSVD-xCCA to suppress ocular
    artefacts in EEG. Section 2.4.
    """
    check_number("blink_rate", blink_rate, 0, 100)
    check_number("blink_power", blink_power, 0)
    check_number("rotation", rotation, 0, 60)
    model = default_model(_CHANNELS, 200.0) if model is None else model
    imitated = read_model(model, picks, eog)
    n_times = imitated.n_times(duration)
    brain_rng, eye_rng = np.random.default_rng(random_state).spawn(2)
    clean = _background(imitated, n_times, brain_rng)

    times = np.arange(n_times) / imitated.recording.sfreq
    course, events = blinks(times, times[-1], blink_rate / 60, eye_rng)
    tilts = LID_TILT + rotation * course / (course.max() or 1.0)
    moments = course * direction(np.zeros(n_times), tilts)
    artifact = imitated.head.eyes()[: len(clean)] @ moments
    truth = imitated.raw(clean)
    if events:
        power = np.mean(artifact[:, course > 0] ** 2)
        artifact *= np.sqrt(blink_power * np.mean(clean**2) / power)
        truth.set_annotations(mne.Annotations(*zip(*events, strict=True)))
    return imitated.raw(clean + artifact), truth


def _background(model: Model, n_times: int, rng: np.random.Generator) -> Array:
    """Return the noise of random radial dipoles, filtered to the model's spectra."""
    sfreq = model.recording.sfreq
    freqs, powers = _spectra(model)
    # At each frequency, all channels take the same quantile of their windows' powers,
    # which keeps neighbours alike.
    ranks = rng.integers(powers.shape[1], size=len(freqs))
    drawn = np.sort(powers, axis=1)[:, ranks, np.arange(len(freqs))]

    elevations = np.degrees(np.arcsin(rng.uniform(LOWEST_CORTEX, 1, _N_DIPOLES)))
    sites = direction(rng.uniform(-180, 180, _N_DIPOLES), elevations).T
    gain = np.column_stack([model.head.cortical(site, site) for site in sites])
    gain = gain[: len(drawn)]  # without the EOG leads
    gain /= np.linalg.norm(gain, axis=1, keepdims=True)
    # The sum of the dipoles' white noises, drawn without a row for each dipole.
    left, values, _ = np.linalg.svd(gain, full_matrices=False)
    mixing = left * values
    data = mixing @ rng.standard_normal((mixing.shape[1], n_times))
    for row, power in zip(data, drawn, strict=True):
        density = np.interp(fft.rfftfreq(n_times, 1 / sfreq), freqs, power)
        row[:] = fft.irfft(fft.rfft(row) * np.sqrt(density * sfreq / 2), n_times)
    return data


def _spectra(model: Model) -> tuple[Array, Array]:
    """Return frequencies, and densities shaped (n_channels, n_windows, n_freqs)."""
    size = round(_WINDOW_S * model.recording.sfreq)
    windows = [  # each with the share of it that is quiet
        (quiet[start : start + size].mean(), piece[:, start : start + size])
        for piece, quiet in zip(model.pieces, model.quiet, strict=True)
        for start in range(0, len(quiet) - size + 1, size // 4)
    ]
    if not windows:
        raise ValueError(
            f"The model has no unbroken stretch of {_WINDOW_S:g} s. Use a continuous "
            "recording, or model=None."
        )
    windows.sort(key=lambda window: -window[0])
    min_share = _MIN_QUIET_SHARE * windows[0][0]
    cuts = [cut for share, cut in windows[:_N_WINDOWS] if share >= min_share]
    return signal.periodogram(np.stack(cuts, axis=1), model.recording.sfreq, "hann")

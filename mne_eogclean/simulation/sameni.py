"""The simulation protocol of Sameni and Gouy-Pailler."""

import mne
import numpy as np
from scipy import linalg, ndimage, signal

from .._checks import check_number
from .._typing import Array, EOGSpec, Picks
from ..kernels.filters import highpass, lowpass
from ..kernels.jit import jit
from ..ocular.eyes import Eyes
from ..recording import Recording, open_recording
from .model import Model, check_raw, default_model, read_model
from .sources import blinks, gaze

_CHANNELS = "Fp1 Fp2 F7 Fz F8 C3 Cz C4 Pz"
_EOG_BAND = (0.5, 8.0)  # Hz; above it an EOG lead holds mostly EEG
_EOG_TAPER_S = 0.25  # at each end of a recorded piece, so that a join makes no step
# A second lead is added only if it has this share of the first one's variance.
_MIN_SECOND_LEAD_VARIANCE = 1e-6
# Without a recorded EOG, one is simulated.
_MIN_SIMULATED_EOG_S = 60
_BLINKS_PER_S, _SACCADES_PER_S = 0.25, 0.3

_MAX_ORDER = 100
_MAX_COEFFICIENTS = 4096  # order times channels
_BURN_IN_S = 10  # discarded, since the process starts from zeros
_QUIET_RAMP_S = 0.2  # cutting the events out abruptly would add broadband power
_RANK_TOL = 1e-10  # of the largest eigenvalue
_WHITE_NOISE_SHARE = 1e-8  # keeps low-passed data from being exactly predictable


def simulate_sameni(
    model: mne.io.BaseRaw | None = None,
    *,
    ocular: mne.io.BaseRaw | None = None,
    snr: float = -10.0,
    duration: float = 80.0,
    order: int = 8,
    picks: Picks = None,
    eog: EOGSpec = None,
    random_state: int | np.random.Generator | None = 0,
) -> tuple[mne.io.RawArray, mne.io.RawArray]:
    """Simulate autoregressive EEG and add real EOG, after Sameni and Gouy-Pailler.

    A multivariate autoregressive model is fitted to the recording where the eyes are
    still, and driven by Gaussian noise. A random portion of an EOG, filtered to
    0.5-8 Hz, is added through the blink and horizontal patterns of a head model.

    Parameters
    ----------
    model : mne.io.Raw | None
        The recording whose channels, rate and dynamics to imitate. By default, nine
        channels at 250 Hz from :func:`simulate_raw`.
    ocular : mne.io.Raw | None
        The recording whose ocular references to add, repeated if it is too short. By
        default the model, if it has EOG channels; else the eyes are simulated.
    snr : float
        The power of the EEG over that of the artifact in dB, on all channels.
    duration : float
        The length in seconds, at least 2.
    order : int
        The autoregressive order, up to 100 and to 4096 over the number of channels.
    picks : str | list | None
        The model's channels to simulate, as in :func:`~mne_eogclean.clean_eog`.
    eog : str | list | None
        The ocular references of ``ocular`` or, without that, of the model.
    random_state : int | numpy.random.Generator | None
        The seed. What it draws does not depend on ``snr``.

    Returns
    -------
    raw : mne.io.RawArray
        The contaminated recording. Its channels ``VEOG`` and, where the EOG has a
        second dimension, ``HEOG`` hold the signals that were added.
    truth : mne.io.RawArray
        The surrogate EEG alone, with zeros in the EOG channels.

    References
    ----------
    Sameni and Gouy-Pailler (2014). An iterative subspace denoising algorithm for
    removing electroencephalogram ocular artifacts. *J. Neurosci. Methods* 225, 97-105.
    """
    check_number("snr", snr, -200, 200)
    model = default_model(_CHANNELS, 250.0) if model is None else model
    imitated = read_model(model, picks, eog if ocular is None else None)
    n_channels, sfreq = len(imitated.recording.ch_names), imitated.recording.sfreq
    max_order = min(_MAX_ORDER, _MAX_COEFFICIENTS // n_channels)
    check_number("order", order, 1, max_order, integer=True)
    n_times = imitated.n_times(duration)
    brain_rng, eye_rng = np.random.default_rng(random_state).spawn(2)

    basis, coefficients, innovation = _fit_autoregression(imitated, order)
    burn_in = round(_BURN_IN_S * sfreq)
    noise = brain_rng.standard_normal((burn_in + n_times, len(innovation)))
    clean = basis @ _autoregress(noise @ innovation.T, coefficients)[burn_in:].T

    if ocular is not None:
        check_raw("ocular", ocular)
        leads = _recorded_eog(open_recording(ocular, eog=eog), sfreq)
    elif imitated.recording.n_eog or eog is not None:
        leads = _recorded_eog(imitated.recording, sfreq)
    else:
        leads = _simulated_eog(max(duration, _MIN_SIMULATED_EOG_S), sfreq, eye_rng)
    start = eye_rng.integers(leads.shape[1])
    leads = leads.take(np.arange(start, start + n_times), axis=1, mode="wrap")

    blink_and_horizontal = imitated.head.ocular(eye_rng)[:n_channels, [0, 2]]
    patterns = blink_and_horizontal[:, : len(leads)]
    # Within the EEG's span, so that an average reference holds for the eyes too.
    artifact = basis @ (basis.T @ patterns) @ leads
    power_ratio = clean.var(axis=1).sum() / artifact.var(axis=1).sum()
    gain = np.sqrt(power_ratio / 10 ** (snr / 10))
    names = ("VEOG", "HEOG")[: len(leads)]
    return (
        imitated.raw(np.vstack([clean + gain * artifact, gain * leads]), names),
        imitated.raw(np.vstack([clean, np.zeros_like(leads)]), names),
    )


def _fit_autoregression(model: Model, order: int) -> tuple[Array, Array, Array]:
    """Solve the Yule-Walker equations, which always give a stable model.

    Returns an orthonormal basis of the data and, within it, the coefficients of lags
    1 to ``order`` side by side and a square root of the innovations' covariance.
    """
    ramp = round(_QUIET_RAMP_S * model.recording.sfreq) + 1
    n_channels = len(model.pieces[0])
    lagged = np.zeros((order + 1, n_channels, n_channels))
    weight = 0.0
    for piece, quiet in zip(model.pieces, model.quiet, strict=True):
        inner = ndimage.minimum_filter1d(quiet.astype(float), ramp, mode="constant")
        taper = ndimage.uniform_filter1d(inner, ramp)
        x = piece * taper
        weight += taper @ taper
        for lag in range(min(order + 1, len(taper))):
            lagged[lag] += x[:, lag:] @ x[:, : len(taper) - lag].T
    if not weight:
        raise ValueError(
            f"The model has no quiet stretch of {_QUIET_RAMP_S:g} s. Use a quieter "
            "recording, or model=None."
        )
    values, basis = np.linalg.eigh(lagged[0])
    basis = basis[:, values > _RANK_TOL * values[-1]]
    cov = basis.T @ lagged @ basis / weight
    cov[0] += _WHITE_NOISE_SHARE * np.diag(np.diag(cov[0]))
    past = np.block(
        [
            [cov[j - i] if j >= i else cov[i - j].T for j in range(order)]
            for i in range(order)
        ]
    )
    cross = np.hstack(list(cov[1:]))
    coefficients = linalg.cho_solve(linalg.cho_factor(past), cross.T).T
    innovation = np.linalg.cholesky(cov[0] - coefficients @ cross.T)
    return basis, np.ascontiguousarray(coefficients), innovation


@jit
def _autoregress(x: Array, coefficients: Array) -> Array:
    """Turn innovations, shaped (n_times, n), into the process in place."""
    n_times, n = x.shape
    for t in range(n_times):
        for i in range(n):
            total = 0.0
            for lag in range(min(t, coefficients.shape[1] // n)):
                for j in range(n):
                    total += coefficients[i, lag * n + j] * x[t - 1 - lag, j]
            x[t, i] += total
    return x


def _recorded_eog(recording: Recording, sfreq: float) -> Array:
    """Return the lead that shows the blinks and, if any, what the others add to it."""
    segments = recording.sample()
    eyes = Eyes.of(recording, segments)
    events = [eyes.events_in(segment) for segment in segments]
    if not any(len(found) for found in events):
        raise ValueError(
            "The EOG to add shows no blink or saccade. Pass a recording that has some "
            "as ocular, or name its references with eog."
        )
    parts = []
    for segment in segments:
        refs = highpass(segment.refs, recording.sfreq, _EOG_BAND[0])
        refs = lowpass(refs * segment.good, recording.sfreq, _EOG_BAND[1])
        seconds = refs.shape[1] / recording.sfreq
        refs *= signal.windows.tukey(refs.shape[1], 2 * _EOG_TAPER_S / seconds)
        parts.append(signal.resample(refs, max(1, round(seconds * sfreq)), axis=1))
    refs = np.hstack(parts)

    # The main lead is the one that shows most of the blinks best.
    pairs = zip(events, segments, strict=True)
    clearest = np.concatenate([found.blinks.clearest(s.refs) for found, s in pairs])
    main = refs[np.bincount(clearest, minlength=1).argmax()]
    main = np.copysign(1, np.sum(main**3)) * main  # so that its blinks point up
    residuals = refs - np.outer(refs @ main / (main @ main), main)
    second = residuals[np.argmax(residuals.var(axis=1))]
    if second.var() > _MIN_SECOND_LEAD_VARIANCE * main.var():
        return np.array([main, second])
    return np.array([main])


def _simulated_eog(duration: float, sfreq: float, rng: np.random.Generator) -> Array:
    """Return a lead of simulated blinks, and one of horizontal gaze."""
    times = np.arange(round(duration * sfreq)) / sfreq
    lid, _ = blinks(times, duration, _BLINKS_PER_S, rng)
    (_, horizontal), _ = gaze(times, duration, _SACCADES_PER_S, rng)
    leads = highpass(np.array([lid, horizontal]), sfreq, _EOG_BAND[0])
    return lowpass(leads, sfreq, _EOG_BAND[1])

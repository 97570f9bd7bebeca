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
_MAX_COEFFICIENTS = 4096  # order times channels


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
    source = read_model(model, picks, eog if ocular is None else None)
    n_channels, sfreq = len(source.recording.ch_names), source.recording.sfreq
    limit = min(100, _MAX_COEFFICIENTS // n_channels)
    check_number("order", order, 1, limit, integer=True)
    n_times = source.n_times(duration)
    brain_rng, eye_rng = np.random.default_rng(random_state).spawn(2)

    basis, coefficients, innovation = _fit_autoregression(source, order)
    burn_in = round(10 * sfreq)
    noise = brain_rng.standard_normal((burn_in + n_times, len(innovation)))
    clean = basis @ _autoregress(noise @ innovation.T, coefficients)[burn_in:].T

    if ocular is not None:
        check_raw("ocular", ocular)
        leads = _recorded(open_recording(ocular, eog=eog), sfreq)
    elif source.recording.n_eog or eog is not None:
        leads = _recorded(source.recording, sfreq)
    else:
        leads = _simulated(max(duration, 60), sfreq, eye_rng)
    start = eye_rng.integers(leads.shape[1])
    leads = leads.take(np.arange(start, start + n_times), axis=1, mode="wrap")
    patterns = source.head.ocular(eye_rng)[:n_channels, [0, 2][: len(leads)]]
    # Within the EEG's span, so that an average reference holds for the eyes too.
    artifact = basis @ (basis.T @ patterns) @ leads
    gain = np.sqrt(clean.var(1).sum() / artifact.var(1).sum() / 10 ** (snr / 10))
    names = ("VEOG", "HEOG")[: len(leads)]
    return (
        source.raw(np.vstack([clean + gain * artifact, gain * leads]), names),
        source.raw(np.vstack([clean, np.zeros_like(leads)]), names),
    )


def _fit_autoregression(model: Model, order: int) -> tuple[Array, Array, Array]:
    """Solve the Yule-Walker equations, which always give a stable model.

    Returns an orthonormal basis of the data and, within it, the coefficients of lags
    1 to ``order`` side by side and a square root of the innovations' covariance.
    """
    ramp = round(0.2 * model.recording.sfreq) + 1
    lagged, weight = np.zeros((order + 1, *[len(model.pieces[0])] * 2)), 0.0
    for piece, quiet in zip(model.pieces, model.quiet, strict=True):
        # Cutting the events out abruptly would add broadband power.
        inner = ndimage.minimum_filter1d(quiet * 1.0, ramp, mode="constant")
        taper = ndimage.uniform_filter1d(inner, ramp)
        x = piece * taper
        weight += taper @ taper
        for lag in range(min(order + 1, len(taper))):
            lagged[lag] += x[:, lag:] @ x[:, : len(taper) - lag].T
    if not weight:
        raise ValueError(
            "The model has no quiet stretch of 0.2 s. Use a quieter recording, or "
            "model=None."
        )
    values, basis = np.linalg.eigh(lagged[0])
    basis = basis[:, values > 1e-10 * values[-1]]
    cov = basis.T @ lagged @ basis / weight
    # A trace of white noise keeps low-passed data from being exactly predictable.
    cov[0] += 1e-8 * np.diag(np.diag(cov[0]))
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


def _recorded(recording: Recording, sfreq: float) -> Array:
    """Return the lead that shows the blinks and, if any, what the others add to it."""
    segments = recording.sample()
    events = [*map(Eyes.of(recording, segments).events_in, segments)]
    if not any(map(len, events)):
        raise ValueError(
            "The EOG to add shows no blink or saccade. Pass a recording that has some "
            "as ocular, or name its references with eog."
        )
    parts = []
    for segment in segments:
        refs = highpass(segment.refs, recording.sfreq, _EOG_BAND[0])
        refs = lowpass(refs * segment.good, recording.sfreq, _EOG_BAND[1])
        seconds = refs.shape[1] / recording.sfreq
        refs *= signal.windows.tukey(refs.shape[1], 0.5 / seconds)  # no step at a join
        parts.append(signal.resample(refs, max(1, round(seconds * sfreq)), axis=1))
    refs = np.hstack(parts)
    pairs = zip(events, segments, strict=True)
    shown = np.concatenate([found.blinks.clearest(s.refs) for found, s in pairs])
    main = refs[np.bincount(shown, minlength=1).argmax()]
    main = np.copysign(1, np.sum(main**3)) * main
    rest = refs - np.outer(refs @ main / (main @ main), main)
    second = rest[np.argmax(rest.var(axis=1))]
    return np.array([main, second] if second.var() > 1e-6 * main.var() else [main])


def _simulated(duration: float, sfreq: float, rng: np.random.Generator) -> Array:
    times = np.arange(round(duration * sfreq)) / sfreq
    lid = blinks(times, duration, 0.25, rng)[0]
    sideways = gaze(times, duration, 0.3, rng)[0][1]
    leads = highpass(np.array([lid, sideways]), sfreq, _EOG_BAND[0])
    return lowpass(leads, sfreq, _EOG_BAND[1])

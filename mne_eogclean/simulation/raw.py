"""A contaminated recording and its clean truth, for any montage."""

from collections.abc import Sequence

import mne
import numpy as np
from scipy import signal

from .._checks import check_number
from ..recording.names import standard_montage
from .head import make_head
from .sources import blinks, brain_activity, gaze

_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_EOG_NAMES = ["VEOG", "HEOG"]
MAX_VALUES = 2**28  # channels times samples: 2 GB


def simulate_raw(
    montage: str | mne.channels.DigMontage = "colin27_1020",
    ch_names: str | Sequence[str] | None = None,
    *,
    duration: float = 60.0,
    sfreq: float = 250.0,
    blink_rate: float = 15.0,
    saccade_rate: float = 0.3,
    highpass: float | None = 0.25,
    eog: bool = True,
    random_state: int | np.random.Generator | None = 0,
) -> tuple[mne.io.RawArray, mne.io.RawArray]:
    """Simulate EEG with blinks and saccades, and the same EEG without them.

    The brain is 400 cortical dipoles of 1/f noise and eight sources of alpha, mu,
    theta and beta rhythms, in MNE's four-shell sphere model. Dipoles in both eyes
    add blinks and vertical and horizontal saccades. Every channel has 1 µV of
    sensor noise, and the EEG is referenced to linked mastoids.

    Parameters
    ----------
    montage : str | mne.channels.DigMontage
        The electrode positions, or a name from
        :func:`mne.channels.get_builtin_montages`.
    ch_names : str | list of str | None
        The electrodes to simulate. By default, all of the montage's; for a name
        that ends in ``"_1020"``, the 19 of the 10-20 system.
    duration : float
        The length in seconds. Channels times samples may not pass 2**28 (2 GB).
    sfreq : float
        The sampling rate in hertz.
    blink_rate : float
        Blinks a minute, up to 100.
    saccade_rate : float
        Saccades a second, up to 5. Free viewing has about 2.5.
    highpass : float | None
        The cut-off in hertz of a zero-phase high-pass on the eyes' signals, as in
        filtered data. With None, each fixation holds its level until the next.
    eog : bool
        Whether to add the bipolar leads ``VEOG`` and ``HEOG``. Like real ones, they
        pick up brain activity too.
    random_state : int | numpy.random.Generator | None
        The seed. The brain activity that it gives does not depend on the
        parameters of the eyes.

    Returns
    -------
    raw : mne.io.RawArray
        The contaminated recording, in volts.
    truth : mne.io.RawArray
        The same channels without the eyes' signals, annotated with each ``"blink"``
        and ``"saccade"`` of ``raw``.

    Examples
    --------
    >>> raw, truth = simulate_raw("biosemi32", duration=20, saccade_rate=0)
    >>> len(raw.ch_names), len(truth.annotations)
    (34, 5)
    """
    check_number("sfreq", sfreq, 10, 100_000)
    check_number("duration", duration, 2 / sfreq)
    check_number("blink_rate", blink_rate, 0, 100)
    check_number("saccade_rate", saccade_rate, 0, 5)
    check_number("highpass", highpass, 0.01, 2, optional=True)
    info = _make_info(montage, ch_names, sfreq, eog)
    n_times, n_channels = round(duration * sfreq), info["nchan"]
    if n_times * n_channels > MAX_VALUES:
        raise ValueError(
            f"{n_channels} channels of {n_times} samples would take more than 2 GB. "
            "Lower duration or sfreq, or simulate several runs."
        )

    rngs = np.random.default_rng(random_state).spawn(4)
    brain_rng, head_rng, blink_rng, gaze_rng = rngs
    eeg = mne.pick_types(info, eeg=True)
    head = make_head(tuple(tuple(info["chs"][index]["loc"][:3]) for index in eeg))
    clean = brain_activity(head, n_times, sfreq, brain_rng)[:n_channels]

    times = np.arange(n_times) / sfreq
    lid, blink_events = blinks(times, times[-1], blink_rate / 60, blink_rng)
    look, saccade_events = gaze(times, times[-1], saccade_rate, gaze_rng)
    sources = np.vstack([lid, look])
    if highpass is not None:
        sos = signal.butter(2, highpass, "highpass", fs=sfreq, output="sos")
        sources = signal.sosfiltfilt(sos, sources, padtype="even", padlen=n_times - 1)
    mixed = head.ocular(head_rng)[:n_channels] @ sources
    mixed += clean

    truth = mne.io.RawArray(clean, info.copy(), verbose=False)
    if events := blink_events + saccade_events:
        truth.set_annotations(mne.Annotations(*zip(*events, strict=True)))
    return mne.io.RawArray(mixed, info, verbose=False), truth


def _make_info(
    montage: str | mne.channels.DigMontage,
    ch_names: str | Sequence[str] | None,
    sfreq: float,
    eog: bool,
) -> mne.Info:
    if isinstance(montage, str):
        if ch_names is None and montage.endswith("_1020"):
            ch_names = _TEN_TWENTY.split()
        montage = standard_montage(montage)
    elif not isinstance(montage, mne.channels.DigMontage):
        raise TypeError(
            "montage must be a DigMontage or the name of a standard montage; got "
            f"{type(montage).__name__}. For a recording's own, use raw.get_montage()."
        )
    placed = [
        name
        for name, position in montage.get_positions()["ch_pos"].items()
        if np.isfinite(position).all() and name not in _EOG_NAMES
    ]
    if ch_names is None:
        ch_names = placed
    names = [ch_names] if isinstance(ch_names, str) else list(ch_names)
    if not names:
        raise ValueError("ch_names must name at least one electrode of the montage.")
    if missing := [name for name in names if name not in placed]:
        raise ValueError(
            f"The montage has no position for {missing}. Leave them out of ch_names, "
            "or use a montage that has them, such as 'colin27_1005'."
        )
    leads = _EOG_NAMES if eog else []
    types = ["eeg"] * len(names) + ["eog"] * len(leads)
    info = mne.create_info(names + leads, sfreq, types)
    return info.set_montage(montage, verbose=False)

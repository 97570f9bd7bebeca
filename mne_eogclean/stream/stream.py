"""Cleaning a live signal, chunk by chunk."""

from contextlib import nullcontext
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_number
from .._logging import CleaningWarning, listed, warn
from .._typing import Array, Mask
from ..kernels.causal import Line
from ..kernels.limiter import Limiter
from ..recording.setup import UNITS_APART, Setup
from . import onset
from .chain import Chain
from .model import HasModel
from .refit import MIN_INTERVAL, Refitter

_BLOCK = 0.5  # s; all that is decided falls between such blocks, wherever chunks end
_ODD_BLOCKS = 3  # so many tell of other units or another reference; fewer, of a glitch
_SETTLING = 10.0  # s in which a stream without calibration may lower its scales
_MAX_DELAY = 10.0  # s
_UNCLEANED = "Until then, the signal passes uncleaned."


class Stream:
    """Cleans a live signal. Get one from :meth:`EOGCleaner.stream`.

    Only past samples are used, and the output does not depend on how the signal is cut
    into chunks. A copy or pickle goes on as the stream would. See :ref:`online`.

    Parameters
    ----------
    cleaner : instance of EOGCleaner
        The cleaner. Later changes to it do not affect the stream.
    delay : float | None
        Seconds by which the output may lag; by default, the method's own.
    info : instance of Info | None
        The channels, for a start without calibration.
    refit : float | None
        Seconds between fits on the recent signal.

    Attributes
    ----------
    delay : int
        The number of samples by which every channel of the output lags the input.
        The first ``delay`` samples of the output are zeros.
    ch_names : list of str
        The channels that a chunk holds, in order.
    """

    def __init__(
        self,
        cleaner: HasModel,
        delay: float | None,
        *,
        info: mne.Info | None = None,
        refit: float | None = None,
    ) -> None:
        check_number("refit", refit, MIN_INTERVAL, optional=True)
        self._model = model = cleaner.__stream_model__(info, refit is not None)
        check_number("delay", delay, 0.0, _MAX_DELAY, optional=True)
        self._setup = setup = model.setup
        self._interval, seconds = refit, model.delay if delay is None else delay
        self.delay = int(seconds * setup.sfreq + 1e-6) if model.looks_ahead else 0
        self.ch_names = list(setup.all_names)
        used = setup.row_names if model.uses_refs or model.refit else setup.ch_names
        self._rows = np.array([*map(self.ch_names.index, used)])
        self._size = max(int(_BLOCK * setup.sfreq), 8)
        self._compile()
        self.reset()

    def __repr__(self) -> str:
        name = self._model.name
        return f"<Stream | {name}, {len(self.ch_names)} channels, delay {self.delay}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._compile()

    @property
    def failing(self) -> list[str]:
        """The channels that are out of the estimate now, and pass as they are."""
        return [self.ch_names[i] for i in np.sort(self._rows[self._failing])]

    @property
    def calibrated(self) -> bool:
        """Whether a fit on data is in use, made before the stream or during it."""
        return self._chain is not None and self._chain.calibrated

    def reset(self) -> None:
        """Forget the signal so far, and all that was learned from it."""
        self._line = Line((len(self.ch_names),), self.delay)
        self._failing = np.zeros(self._rows.size, bool)
        self._limiter = Limiter(self._rows, self.delay, self._setup.sfreq)
        self._count, self._custom_ref, self._last_fault = 0, False, ""
        self._warnings: list[str] = []  # warnings that are yet to be given
        self._restart_detection()

    def _start(self, setup: Setup, reference: Array | None) -> Chain:
        model, refitter = self._model, None
        if model.refit:
            refitter = Refitter(model, setup, reference, self._interval, self._size)
        chain = Chain(model, setup, self._rows.size, reference, self.delay, refitter)
        self._chain: Chain | None = chain
        return chain

    def _compile(self) -> None:
        """Run on noise, so that nothing is compiled once the signal is live."""
        runs = [(self._model, self._rows.size)]
        if self._model.example:
            example = self._model.example()
            runs.append((example, len(example.setup.row_names)))
        for model, n in runs:
            setup = model.setup
            noise = np.random.default_rng(0).normal(size=(n, self.delay + self._size))
            chain = Chain(model, setup, n, None, self.delay, None)
            for x in np.split(noise * setup.scales[:n, None], [-1], axis=1):
                artifact, failing = chain(x.copy())
            Limiter(np.arange(n), 0, 1.0)(
                noise, 0, artifact, failing, chain.usual_power
            )

    def _restart_detection(self) -> None:
        self._chain, setup = None, self._setup
        # The present block, until the scale and the reference are settled.
        self._block: Array | None = np.zeros((len(self.ch_names), self._size))
        self._filled, self._n_odd, self._seconds_seen = 0, 0, 0.0
        if setup.measured:
            self._start(setup, onset.fitted_reference(setup, self._rows.size))

    def _detect(self, block: Array) -> bool:
        """Take the scale and reference from a block; tell whether they are settled."""
        setup, chain, x = self._setup, self._chain, block[self._rows]
        if chain and not setup.measured:
            self._seconds_seen += _BLOCK
            if not onset.has_shrunk(chain.setup, x):
                return self._seconds_seen >= _SETTLING
        n = len(setup.ch_types)
        ratios = onset.amplitudes(x[:n]) / setup.scales[:n]
        if np.isnan(ratios).all():  # the amplifier has not started
            return False
        ratio = np.median(ratios[np.isfinite(ratios)])
        try:
            if setup.measured and not 1 / UNITS_APART < ratio < UNITS_APART:
                raise ValueError(
                    f"The stream is {ratio:.0e} times as large as the data at fit, so "
                    "the units must differ. Rescale the chunks, or fit on data from "
                    "the stream."
                )
            reference = onset.find_reference(setup, len(x), block, self._custom_ref)
        except ValueError as error:
            self._n_odd += 1
            if self._n_odd == _ODD_BLOCKS:
                self._chain = None
                self._warnings.append(f"{error} {_UNCLEANED}")
            return False
        if not setup.measured:
            self._start(onset.with_scales(setup, x), reference)
            return self._seconds_seen >= _SETTLING
        if chain is None or np.any(reference != chain.reference):
            self._start(setup, reference)(x)  # which then has the output that is due
        return True

    def process(self, chunk: ArrayLike) -> Array:
        """Clean the next samples.

        Parameters
        ----------
        chunk : array-like, shape (n_channels, n_times)
            All channels of the fitted recording, in its order and units. It may be
            empty, and is not changed. NaNs and glitches stay where they are.

        Returns
        -------
        cleaned : ndarray, shape (n_channels, n_times)
            The cleaned signal, ``delay`` samples late.
        """
        out = self._clean(chunk)
        # Only now, so that the state is whole even if warnings are errors.
        while self._warnings:
            warn(self._warnings.pop(0), CleaningWarning)
        return out

    def _clean(self, chunk: ArrayLike) -> Array:
        chunk = np.asarray(chunk, float)
        if chunk.ndim != 2 or len(chunk) != len(self.ch_names):
            raise ValueError(
                f"chunk must have shape ({len(self.ch_names)}, n_times), with all the "
                f"fitted recording's channels as rows; got {chunk.shape}. Transpose "
                "data that have samples as rows, or use lsl_callback."
            )
        out, n, start = self._line.push(chunk).copy(), chunk.shape[1], 0
        job = self._chain and self._chain.refitter and self._chain.refitter.job
        with job or nullcontext():
            while start < n:
                stop = min(start + self._size - self._filled, n)
                self._advance(chunk[:, start:stop], out, start)
                start = stop
        return out

    def _advance(self, chunk: Array, out: Array, at: int) -> None:
        """Subtract the artifact of samples within one block from ``out``, at ``at``."""
        n = chunk.shape[1]
        if self._chain:
            artifact, failing = self._chain(np.ascontiguousarray(chunk[self._rows]))
            self._limiter(out, at, artifact, failing, self._chain.usual_power)
            # With other units than at fit, all channels would seem to fail.
            sure = self._block is None or not self._setup.measured
            if sure and (failing != self._failing[:, None]).any():
                self._warn_of_changes(failing)
        if self._block is not None:
            self._block[:, self._filled : self._filled + n] = chunk
        self._count, self._filled = self._count + n, (self._filled + n) % self._size
        if not self._filled:
            self._end_block()

    def _end_block(self) -> None:
        try:
            if self._chain:
                self._chain.end_block()
        except ValueError as error:
            self._warn_once(f"A fit failed, so the stream goes on as before. {error}")
        if self._block is not None and self._detect(self._block):
            self._block = None

    def _warn_once(self, message: str) -> None:
        """Warn of a fault that may recur with every chunk."""
        if message != self._last_fault:
            self._warnings.append(message)
        self._last_fault = message

    def _warn_of_changes(self, failing: Mask) -> None:
        """Warn of each change in the failing channels."""
        changes = np.diff(failing, prepend=self._failing[:, None])
        self._failing, names = failing[:, -1], np.array(self.ch_names)[self._rows]
        for t in np.flatnonzero(changes.any(axis=0)):
            when = f"{(self._count + t) / self._setup.sfreq:.1f} s into the stream"
            if lost := names[changes[:, t] & failing[:, t]].tolist():
                self._warnings.append(
                    f"{listed(lost)}: failing {when}, and passed through uncleaned "
                    "until it recovers. Check the electrode's contact."
                )
            if back := names[changes[:, t] & ~failing[:, t]].tolist():
                self._warnings.append(f"{listed(back)}: recovered {when}.")

    def lsl_callback(
        self, data: Any, timestamps: Any, info: mne.Info
    ) -> tuple[Any, Any]:
        """Clean the next samples of an mne-lsl stream; pass this to ``add_callback``.

        It never raises, since mne-lsl would disconnect. Samples that cannot be cleaned
        are returned as they are, with one warning that says why.

        Parameters
        ----------
        data : ndarray, shape (n_times, n_channels)
            The new samples.
        timestamps : ndarray, shape (n_times,)
            Their times.
        info : instance of Info
            The stream's channels, which are matched by name with those at fit.

        Returns
        -------
        data : ndarray, shape (n_times, n_channels)
            The cleaned samples, rounded and clipped if the stream is of integers.
        timestamps : ndarray, shape (n_times,)
            The times at which those were recorded, so ``delay`` samples earlier.
        """
        try:
            data = self._clean_by_name(data, info)
            timestamps = timestamps - self.delay / self._setup.sfreq
        except Exception as error:
            self._warn_once(f"{error} {_UNCLEANED}")
        while self._warnings:
            try:
                warn(self._warnings.pop(0), CleaningWarning)
            except Warning as error:  # the user has made warnings errors
                mne.utils.logger.warning(error)
        return data, timestamps

    def _clean_by_name(self, data: Any, info: mne.Info | None) -> Any:
        order: Any = slice(None)
        if info is not None:
            names, sfreq = info["ch_names"], self._setup.sfreq
            if abs(info["sfreq"] / sfreq - 1) > 1e-3:
                raise ValueError(
                    f"The stream's rate is {info['sfreq']:g} Hz, but the cleaner was "
                    f"fitted at {sfreq:g} Hz. Fit it on data from this stream."
                )
            if names != self.ch_names:
                if odd := sorted(set(names) ^ set(self.ch_names)):
                    raise ValueError(
                        f"The stream and the fitted recording differ in {listed(odd)}. "
                        "Pick the same channels in both."
                    )
                order = [names.index(name) for name in self.ch_names]
            # set_eeg_reference() may be called at any time.
            if bool(info["custom_ref_applied"]) != self._custom_ref:
                self._custom_ref = not self._custom_ref
                self._restart_detection()
        cleaned, out = self._clean(data[:, order].T).T, np.empty_like(data)
        if out.dtype.kind in "iu":  # a cast alone would truncate, and wrap around
            limits = np.iinfo(out.dtype)
            cleaned = np.clip(np.rint(cleaned), limits.min, limits.max)
        out[:, order] = cleaned
        return out

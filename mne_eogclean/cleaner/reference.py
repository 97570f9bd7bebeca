"""What the methods that subtract a filtered reference have in common."""

from dataclasses import replace

import numpy as np

from .._checks import check_number
from .._panels import Maps
from .._typing import Array
from ..ocular.detector import EVEN, POSSIBLE
from ..ocular.eyes import Eyes
from ..ocular.sample import FRAME
from ..recording import Recording
from .paper import PaperCleaner
from .traits import Report, Traits

_MIN_BLINKS, _MIN_SECONDS = 3, 60.0  # with fewer in so long, the eyes move seldom
_SELDOM = (
    "The eyes move so seldom that subtracting frontal EEG would take more of the brain "
    "than of them. Use method='auto'."
)


class ReferenceCleaner(PaperCleaner):
    """Base of the methods that need an ocular reference."""

    lowpass: float | None
    # Virtual references are not subtracted if they show no eyes, or for this reason.
    _idle_: bool | str

    _uses_refs = True
    _min_seconds = 0.5

    def _traits(self) -> Traits:
        return replace(super()._traits(), ref_lowpass=self.lowpass)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("lowpass", self.lowpass, 1.0, optional=True)

    def _propagation(self) -> Array:
        """Return how much of each steady reference is subtracted from each channel."""
        raise NotImplementedError

    def _unit_gains(self) -> Array:
        """Return what a weight of 1 on scaled signals is in the recording's units."""
        return self.scales_[:, None] / self._setup_.ref_scales

    def _check_references(self, recording: Recording | None) -> None:
        name, virtual = type(self).__name__, self.references_[self.n_eog_ :]
        if not self.references_ or len(virtual) >= len(self._setup_.row_names):
            raise ValueError(
                f"{name} needs an ocular reference, and found no usable EOG channel, "
                "nor enough frontal electrodes to stand in for one. Name a channel "
                "near the eyes with eog=[...], or use method='auto', which needs none."
            )
        # The user has chosen to subtract, so the eyes need not be likely.
        self._idle_ = False
        if recording is not None and not (self.n_eog_ or self.literal):
            eyes = Eyes.of(recording)
            self._idle_ = eyes.absent(POSSIBLE) or (_too_seldom(eyes) and _SELDOM)

    def _report(self) -> Report:
        reason = self._idle_ if isinstance(self._idle_, str) else ""
        facts = {"ocular activity": "too little" if reason else "none found"}
        unit = "V/V" if set(self.ch_types_) == {"eeg"} else "per reference unit"
        maps = Maps("Reference weights", self._propagation(), self.references_, unit)
        if not self._idle_:
            return Report({}, [maps])
        outcome = f"{'Too little' if reason else 'No'} ocular activity was found."
        return Report(facts, [maps], reason, outcome=outcome, removes_nothing=True)


def _too_seldom(eyes: Eyes) -> bool:
    """Tell whether a minute or more holds hardly a blink, and little gaze."""
    sample, likely = eyes.sample, eyes.found.ocular >= POSSIBLE
    if sample.seconds < _MIN_SECONDS or eyes.blinks.size >= _MIN_BLINKS:
        return False
    # The channels along an ocular pattern are much like a virtual reference.
    power = (eyes.patterns[:, likely].T @ sample.pulses) ** 2
    good, still = (np.repeat(x, FRAME) for x in (sample.good, eyes.activity < EVEN))
    brain = power[:, good & still].sum(axis=1) / max(np.sum(good & still), 1)
    return bool(np.all(power[:, good].mean(axis=1) < 2 * brain))

"""What the methods that subtract a filtered reference have in common."""

import numpy as np

from .._checks import check_number
from .._panels import Maps, Panel
from .._typing import Array
from ..ocular.detector import EVEN, POSSIBLE
from ..ocular.eyes import Eyes
from ..ocular.sample import FRAME
from ..recording import Recording
from .paper import PaperCleaner

_FEW_BLINKS = 3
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

    @property
    def _ref_lowpass(self) -> float | None:
        return self.lowpass

    @property
    def _why_nothing(self) -> str:
        return self._idle_ if isinstance(self._idle_, str) else ""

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

    def _summary(self) -> dict[str, str]:
        found = "too little" if self._why_nothing else "none found"
        return {"ocular activity": found} if self._idle_ else {}

    def _panels(self) -> list[Panel]:
        unit = "V/V" if set(self.ch_types_) == {"eeg"} else "per reference unit"
        return [Maps("Reference weights", self._propagation(), self.references_, unit)]


def _too_seldom(eyes: Eyes) -> bool:
    """Tell whether a minute or more holds hardly a blink, and little gaze."""
    sample, likely = eyes.sample, eyes.found.ocular >= POSSIBLE
    if sample.seconds < 60 or eyes.blinks.size >= _FEW_BLINKS:
        return False
    # The channels along an ocular pattern are much like a virtual reference.
    power = (eyes.patterns[:, likely].T @ sample.pulses) ** 2
    good, still = (np.repeat(x, FRAME) for x in (sample.good, eyes.activity < EVEN))
    brain = power[:, good & still].sum(axis=1) / max(np.sum(good & still), 1)
    return bool(np.all(power[:, good].mean(axis=1) < 2 * brain))

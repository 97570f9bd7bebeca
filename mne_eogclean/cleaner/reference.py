"""What the methods that subtract a filtered reference have in common."""

from .._checks import check_number
from .._panels import Maps, Panel
from .._typing import Array
from ..ocular import decision
from ..recording import Recording
from .calibration import shows_no_eyes
from .paper import PaperCleaner


class ReferenceCleaner(PaperCleaner):
    """Base of the methods that need an ocular reference."""

    lowpass: float | None
    _idle_: bool  # the references are virtual and show no eyes: nothing is subtracted

    _uses_refs = True
    _min_seconds = 0.5

    @property
    def _ref_lowpass(self) -> float | None:
        return self.lowpass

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
            self._idle_ = shows_no_eyes(recording, decision.POSSIBLE)

    def _summary(self) -> dict[str, str]:
        return {"ocular activity": "none found"} if self._idle_ else {}

    def _panels(self) -> list[Panel]:
        unit = "V/V" if set(self.ch_types_) == {"eeg"} else "per reference unit"
        return [Maps("Reference weights", self._propagation(), self.references_, unit)]

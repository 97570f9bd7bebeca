"""What the methods that subtract a filtered reference have in common."""

from .._checks import check_number
from .._panels import Maps, Panel
from .._typing import Array
from ..kernels.events import FREQUENT
from ..ocular import decision
from ..ocular.events import timed_events
from ..ocular.features import SAMPLE
from ..ocular.lids import find_lids
from ..recording import Recording
from .calibration import shows_no_eyes
from .paper import PaperCleaner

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
            self._idle_ = shows_no_eyes(recording, decision.POSSIBLE)
            self._idle_ = self._idle_ or (_too_seldom(recording) and _SELDOM)

    def _summary(self) -> dict[str, str]:
        found = "too little" if self._why_nothing else "none found"
        return {"ocular activity": found} if self._idle_ else {}

    def _panels(self) -> list[Panel]:
        unit = "V/V" if set(self.ch_types_) == {"eeg"} else "per reference unit"
        return [Maps("Reference weights", self._propagation(), self.references_, unit)]


def _too_seldom(recording: Recording) -> bool:
    """Tell whether there is no blink, and no more saccades than by chance."""
    sample = recording.sample(*SAMPLE)
    minutes = sum(s.good.sum() / s.sfreq for s in sample) / 60
    # The references alone mostly settle this, at far less cost than the blinks' filter.
    if minutes < 1 or len(timed_events(sample, None)) >= FREQUENT * minutes:
        return False
    return not timed_events(sample, find_lids(recording))[:, 2].any()

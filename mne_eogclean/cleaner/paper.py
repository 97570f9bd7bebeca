"""What the methods from the literature share: they can run with no safeguard."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._checks import check_choice
from .._logging import CleaningWarning, listed, warn
from ..recording import Recording, Segment
from ..recording.setup import Treatment
from .base import EOGCleaner
from .traits import Traits

_LARGE_OFFSET = 5.0  # background amplitudes, which is about the size of a blink


@dataclass(kw_only=True, eq=False, repr=False)
class PaperCleaner(EOGCleaner):
    """Base of the methods whose ``as_published()`` is a paper's."""

    literal: bool = False

    _zero_mean: ClassVar[bool] = False  # the paper's model has no offsets

    def _traits(self) -> Traits:
        if not self.literal:
            return super()._traits()
        treatment: Treatment = "centred" if self._zero_mean else "stored"
        return replace(super()._traits(), treatment=treatment, ref_lowpass=None)

    def _check_params(self) -> None:
        check_choice("literal", self.literal, (True, False))

    def _warn_of_offsets(self) -> None:
        """Warn, for a method that takes an offset for signal, if it will see any."""
        setup = self._setup_
        large = np.abs(setup.offsets) > _LARGE_OFFSET * setup.scales
        large &= 2 * setup.offsets**2 > setup.spread**2  # which blinks cannot cause
        large[len(self.ch_names_) :] &= bool(self._uses_refs)
        if self.literal and large.any():
            names = listed(np.array(setup.row_names)[large].tolist())
            warn(
                f"{names}: large offsets, which the literal {type(self).__name__} "
                "takes for signal. High-pass the data first, with picks=['eeg', "
                "'eog'], or pass literal=False.",
                CleaningWarning,
            )


def all_of(recording: Recording) -> list[Segment]:
    """Return the whole recording at its own rate, as far as memory allows."""
    return recording.sample(np.inf)

"""Type aliases."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import mne

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Inst: TypeAlias = "mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked"
Picks: TypeAlias = str | slice | Sequence[str] | Sequence[int] | NDArray[Any] | None
EOGSpec: TypeAlias = str | Sequence[str | Sequence[str]] | None
Verbose: TypeAlias = bool | str | int | None

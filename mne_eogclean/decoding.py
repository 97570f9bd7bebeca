"""A cleaner for the pipelines that pass plain arrays."""

from typing import Any, Self

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from ._typing import Inst
from .cleaner.base import EOGCleaner


class ArrayCleaner(TransformerMixin, BaseEstimator):
    """Clean arrays of epochs or of continuous data, as a scikit-learn transformer.

    The result is that of the cleaner on :class:`mne.EpochsArray` or
    :class:`mne.io.RawArray`; no baseline or projector is applied. EOG rows come back
    as they are, so drop them before a classifier that must not see the eyes.

    Parameters
    ----------
    cleaner : instance of EOGCleaner
        The method and its parameters; :meth:`fit` fits a clone of it. To apply a
        fitted one as it is, wrap it in :class:`sklearn.frozen.FrozenEstimator`.
    info : instance of Info
        The sampling rate, and a channel for each row of the data.

    Attributes
    ----------
    cleaner_ : instance of EOGCleaner
        The fitted cleaner.

    Examples
    --------
    >>> step = ArrayCleaner(Wiener(), epochs.pick("eeg").info)  # doctest: +SKIP
    >>> make_pipeline(step, CSP(), LDA()).fit(epochs.get_data(), y)  # doctest: +SKIP
    """

    def __init__(self, cleaner: EOGCleaner, info: mne.Info) -> None:
        self.cleaner = cleaner
        self.info = info

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Learn the ocular artifact.

        Parameters
        ----------
        X : array-like, shape ([n_epochs, ]n_channels, n_times)
            The data, which are not changed.
        y : None
            Ignored; there for scikit-learn's pipelines.

        Returns
        -------
        self : instance of ArrayCleaner
            The fitted transformer.
        """
        if not isinstance(self.cleaner, EOGCleaner | FrozenEstimator):
            raise TypeError(
                f"cleaner must be one such as Wiener(); got {self.cleaner!r:.80}."
            )
        self.cleaner_ = clone(self.cleaner).fit(self._as_mne(X), y)
        return self

    def transform(self, X: ArrayLike) -> NDArray[np.floating]:
        """Subtract the ocular artifact.

        Parameters
        ----------
        X : array-like, shape ([n_epochs, ]n_channels, n_times)
            The data, in the units that they had at fit. They are not changed.

        Returns
        -------
        cleaned : ndarray, shape ([n_epochs, ]n_channels, n_times)
            The cleaned data: float32 if ``X`` is, and otherwise float64.
        """
        check_is_fitted(self)
        cleaned = self.cleaner_.transform(self._as_mne(X)).get_data()
        single = np.asarray(X).dtype == np.float32
        return cleaned.astype(np.float32) if single else cleaned

    def _as_mne(self, X: ArrayLike) -> Inst:
        if not isinstance(self.info, mne.Info):
            raise TypeError(
                f"info must be an Info; got {type(self.info).__name__}. Pass "
                "epochs.info, or mne.create_info(ch_names, sfreq, ch_types)."
            )
        if isinstance(X, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
            raise TypeError(
                f"X must be an array; got {type(X).__name__}. Pass its get_data(), or "
                "use the cleaner without ArrayCleaner."
            )
        data, n = np.asarray(X), self.info["nchan"]
        if data.ndim not in (2, 3) or data.shape[-2] != n or not data.size:
            raise ValueError(
                f"X must have shape (n_epochs, {n}, n_times) or ({n}, n_times), with a "
                f"row for each channel of info; got {data.shape}. Pick the same "
                "channels in both."
            )
        if data.ndim == 2:
            return mne.io.RawArray(data, self.info, verbose=False)
        return mne.EpochsArray(data, self.info, proj=False, verbose=False)

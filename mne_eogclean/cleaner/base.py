"""The base class of all cleaners: what users call."""

import os
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, Self

import mne
from sklearn.base import TransformerMixin

from .._checks import check_choice
from .._docs import fill_doc
from .._logging import listed
from .._typing import Inst, Verbose
from ..recording.container import wrap
from .archive import write_cleaner
from .paragraph import methods_paragraph
from .steps import Steps
from .stream import Stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class EOGCleaner(TransformerMixin, Steps, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Base class of all cleaners, and of your own.

    A subclass implements ``_fit(recording)`` and ``_estimate(segment)`` on arrays;
    see :ref:`extending`. This class reads the MNE object, subtracts, and checks.

    Parameters
    ----------
    %(cleaner_params)s

    Attributes
    ----------
    ch_names_ : list of str
        The channels that are cleaned.
    ch_types_ : list of str
        Their types.
    references_ : list of str
        The ocular references that were found: real leads first, then virtual ones.
    n_eog_ : int
        How many of the references are real leads.
    sfreq_ : float
        The sampling rate at fit.
    scales_ : ndarray, shape (n_channels,)
        The background amplitude of each channel's type, in the data's units.
    positions_ : ndarray, shape (n_channels, 3)
        Electrode positions, from the montage or from the names; NaN if unknown.
    """

    @classmethod
    @fill_doc
    def as_published(cls, **params: Any) -> Self:
        """Return the cleaner as its paper sets it up; without a paper, as by default.

        %(as_published)s
        """
        return cls(**params)

    @fill_doc
    def fit(self, inst: Inst, y: Any = None, *, verbose: Verbose = None) -> Self:
        """Learn the ocular artifact of a recording, which is not changed.

        Parameters
        ----------
        inst : instance of Raw | Epochs | Evoked
            The recording. The adaptive filters also take an :class:`mne.Info`, to
            start a stream without calibration.
        y : None
            Ignored; there for scikit-learn's pipelines.
        %(verbose)s

        Returns
        -------
        self : instance of EOGCleaner
            The fitted cleaner.
        """
        with self._working(verbose):
            self._learn(inst if isinstance(inst, mne.Info) else wrap(inst))
        return self

    @fill_doc
    def transform(
        self, inst: Inst, *, copy: bool = True, verbose: Verbose = None
    ) -> Inst:
        """Subtract the ocular artifact from a recording.

        Parameters
        ----------
        inst : instance of Raw | Epochs | Evoked
            The recording. Its channels are matched by name with those at fit.
        %(copy)s
        %(verbose)s

        Returns
        -------
        inst : instance of Raw | Epochs | Evoked
            The cleaned recording.
        """
        check_choice("copy", copy, (True, False))
        with self._working(verbose):
            return self._subtract(self._prepare(wrap(inst)), copy)

    @fill_doc
    def fit_transform(
        self, inst: Inst, y: Any = None, *, copy: bool = True, verbose: Verbose = None
    ) -> Inst:
        """Learn the ocular artifact of a recording, and subtract it.

        Parameters
        ----------
        inst : instance of Raw | Epochs | Evoked
            The recording.
        y : None
            Ignored; there for scikit-learn's pipelines.
        %(copy)s
        %(verbose)s

        Returns
        -------
        inst : instance of Raw | Epochs | Evoked
            The cleaned recording.
        """
        check_choice("copy", copy, (True, False))
        with self._working(verbose):
            container = wrap(inst)
            if copy:
                container.copy_ahead()
            survey = self._learn(container)
            return self._subtract(self._prepare(container, survey), copy)

    def stream(
        self,
        info: mne.Info | None = None,
        *,
        delay: float | None = None,
        refit: float | None = None,
    ) -> Stream:
        """Start cleaning a live signal.

        Parameters
        ----------
        info : instance of Info | None
            For :class:`Wiener` and the adaptive filters: start from these channels,
            with no calibration. By default the cleaner must be fitted, and the stream
            has the channels of the fitted recording.
        delay : float | None
            Seconds by which the output may lag, for the methods that gain from
            looking ahead. By default, the method's own.
        refit : float | None
            For :class:`Wiener`: fit again on the recent signal at this interval, of
            at least 10 seconds.

        Returns
        -------
        stream : instance of Stream
            It has its own state, and leaves the cleaner as it is.
        """
        return Stream(self, delay, info=info, refit=refit)

    def describe(self) -> str:
        """Describe the fitted cleaner, for the methods section of a paper.

        Returns
        -------
        text : str
            A paragraph with the versions, the method, its settings, the ocular
            references and what the fit found. After an empty line follow the works to
            cite, one a line.
        """
        self._check_fitted()
        return methods_paragraph(self, self._summary())

    def save(self, fname: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Save the fitted cleaner, for :func:`read_cleaner`.

        Parameters
        ----------
        fname : path-like
            The file, ending in ``.npz``.
        overwrite : bool
            Whether an existing file may be replaced.
        """
        self._check_fitted()
        write_cleaner(self, fname, overwrite)

    @fill_doc
    def plot(self, show: bool = True) -> "Figure":
        """Plot what the cleaner has learned.

        Parameters
        ----------
        %(figure)s
        """
        from ..viz import plot_panels

        self._check_fitted()
        return plot_panels(
            self._panels(), self.positions_, self.ch_names_, self.ch_types_, show
        )

    def _facts(self) -> dict[str, str]:
        if not self.__sklearn_is_fitted__():
            return {}
        return {
            "fitted on": f"{len(self.ch_names_)} channels at {self.sfreq_:g} Hz",
            "references": listed(self.references_) or "none",
        } | self._summary()

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        call = super().__repr__(N_CHAR_MAX)
        facts = "; ".join(f"{key}: {value}" for key, value in self._facts().items())
        return f"<{call} | {facts}>" if facts else call

    def _repr_html_(self) -> str:
        facts = self._facts() or {"state": "not fitted"}
        rows = "".join(
            f"<tr><th>{escape(key)}</th><td>{escape(value)}</td></tr>"
            for key, value in facts.items()
        )
        title = f'<th colspan="2"><code>{escape(super().__repr__())}</code></th>'
        return f"<table><tr>{title}</tr>{rows}</table>"

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

"""The base class of all cleaners. steps.py has the path that data take through it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import mne
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError

from .._docs import fill_doc
from .._logging import listed
from .._typing import Array, EOGSpec, Inst, Picks, Verbose
from ..recording import Recording, Segment
from ..recording.leads import UNDER_MAINS
from ..recording.setup import Setup
from ..recording.skipping import Skip
from ..stream.model import Estimator, Model
from ..stream.sliding import Sliding
from ..stream.stream import Stream
from . import changes, review, state, steps
from .archive import write_cleaner
from .contract import checked
from .paragraph import methods_paragraph
from .streaming import stream_model
from .traits import Report, Traits

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class EOGCleaner(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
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

    picks: Picks = None
    eog: EOGSpec = None
    skip_by_annotation: Skip = None
    n_jobs: int | None = None
    verbose: Verbose = None

    ch_names_: list[str] = field(init=False)
    ch_types_: list[str] = field(init=False)
    references_: list[str] = field(init=False)
    n_eog_: int = field(init=False)
    sfreq_: float = field(init=False)
    scales_: Array = field(init=False)
    positions_: Array = field(init=False)
    _setup_: Setup = field(init=False)
    _constants_: dict[str, Any] = field(init=False)  # as they were at fit; see state.py
    _settings_at_fit = cast(dict[str, Any] | None, None)  # no field; see changes.py

    _constants: ClassVar[dict[str, Any]] = {"ref_lowpass": UNDER_MAINS}

    # The documented hooks; see docs/extending.rst. The attributes may be properties.

    _uses_refs: ClassVar[Any] = False  # _estimate reads segment.refs
    _margin: ClassVar[Any] = 0.0  # s of context that _estimate needs on each side
    _delay: ClassVar[Any] = 0.0  # s; the default for streams
    _any_rate: ClassVar[Any] = False  # what was learned holds at other sampling rates
    _min_channels: ClassVar[Any] = 1
    _min_seconds: ClassVar[Any] = 0.0

    def _fit(self, recording: Recording) -> None:
        """Set the learned attributes."""

    def _estimate(self, segment: Segment) -> Array:
        """Return the ocular artifact in ``segment.data``."""
        raise NotImplementedError(
            f"{type(self).__name__} does not implement _estimate(segment). Use one of "
            "the methods in list_methods(), or implement it in a subclass."
        )

    # The further hooks of the package's own methods.

    _adjustable: ClassVar[Any] = ()  # what takes effect without a new fit

    def _check_params(self) -> None:
        """Raise if a parameter of the method is not valid."""

    def _traits(self) -> Traits:
        """Return the method's switches."""
        constants = vars(self).get("_constants_") or state.constants(type(self))
        return Traits(constants["ref_lowpass"], stateful=not state.is_ours(type(self)))

    def _start(self, delay: int | None) -> Estimator:
        """Return what estimates a recording's pieces, or a stream's chunks.

        A stream has a ``delay``: its estimate comes so many samples late.
        """
        estimate: Estimator = self._estimate
        if not state.is_ours(type(self)):
            withheld = bool(self.references_) and not self._uses_refs
            estimate = checked(estimate, type(self).__name__, withheld)
        if delay is None or not self._margin:
            return estimate
        return Sliding(estimate, int(self._margin * self.sfreq_), delay)

    def _report(self) -> Report:
        """Return what the fit has found."""
        return Report()

    # What users call.

    @classmethod
    @fill_doc
    def as_published(cls, **params: Any) -> Self:
        """Return the cleaner as its paper sets it up; without a paper, as by default.

        %(as_published)s
        """
        return cls(**params)

    @fill_doc
    def fit(
        self, inst: "Inst | Sequence[Inst]", y: Any = None, *, verbose: Verbose = None
    ) -> Self:
        """Learn the ocular artifact of a recording, which is not changed.

        Parameters
        ----------
        inst : instance of Raw | Epochs | Evoked | list of Raw
            The recording, or :ref:`several runs <runs>` of one person. The adaptive
            filters also take an :class:`mne.Info`, to start a stream without
            calibration.
        y : None
            Ignored; there for scikit-learn's pipelines.
        %(verbose)s

        Returns
        -------
        self : instance of EOGCleaner
            The fitted cleaner.
        """
        steps.fit(self, inst, verbose)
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
        return steps.transform(self, inst, copy, verbose)[0]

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
        return steps.fit_transform(self, inst, copy, verbose)[0]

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
            A paragraph with the versions, the method, the ocular references, what the
            fit found, and the settings that differ from the defaults. After an empty
            line follow the works to cite, one a line.
        """
        return methods_paragraph(self, report_of(self))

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

        if (panels := report_of(self).panels) is None:
            raise NotImplementedError(f"{type(self).__name__} has nothing to plot.")
        return plot_panels(panels, *channels_of(self), show)

    @fill_doc
    def plot_sources(
        self, inst: Inst, picks: int | Sequence[int] | None = None, **kwargs: Any
    ) -> Any:
        """Browse the candidates' time courses, each at its own scale, above the EOG.

        The removed ones are drawn as bad channels. A click changes nothing in the
        cleaner: see :ref:`overruling`.

        Parameters
        ----------
        %(candidates)s
        **kwargs : dict
            For :meth:`mne.io.Raw.plot` or :meth:`mne.Epochs.plot`, such as ``show``,
            ``block`` or ``start``. An Evoked is shown as one epoch.

        Returns
        -------
        figure : matplotlib.figure.Figure | MNEQtBrowser
            The browser.
        """
        return review.plot_sources(self, inst, picks, kwargs)

    @fill_doc
    def plot_properties(
        self, inst: Inst, picks: int | Sequence[int] | None = None, *, show: bool = True
    ) -> list["Figure"]:
        """Plot each candidate's map, spectrum, average around blinks and time course.

        Parameters
        ----------
        %(candidates)s
        show : bool
            Whether to show the figures.

        Returns
        -------
        figures : list of matplotlib.figure.Figure
            One for each candidate.
        """
        return review.plot_properties(self, inst, picks, show)

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit(raw) first, "
                "or fit_transform(raw)."
            )
        changes.check_unchanged(self)

    # The protocols of scikit-learn, streams, pickle and notebooks.

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_setup_")

    def __stream_model__(self, info: mne.Info | None, refits: bool) -> Model:
        return stream_model(self, info, refits)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | state.dump(self) | {"_version": state.VERSION}

    def __setstate__(self, values: dict[str, Any]) -> None:
        version = values.pop("_version", 1)
        if "_setup_" in values:
            values = state.load(type(self), values, version)
        super().__setstate__(values)
        if "_setup_" in values and self._settings_at_fit is None:
            changes.note_settings(self)

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        call = super().__repr__(N_CHAR_MAX)
        text = "; ".join(f"{key}: {value}" for key, value in facts_of(self).items())
        return f"<{call} | {text}>" if text else call

    def _repr_html_(self) -> str:
        facts = facts_of(self) or {"state": "not fitted"}
        rows = "".join(
            f"<tr><th>{escape(key)}</th><td>{escape(value)}</td></tr>"
            for key, value in facts.items()
        )
        title = f'<th colspan="2"><code>{escape(super().__repr__())}</code></th>'
        return f"<table><tr>{title}</tr>{rows}</table>"

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}


def channels_of(cleaner: EOGCleaner) -> tuple[Array, list[str], list[str]]:
    """Return the positions on a map, names and types of a fitted cleaner's channels."""
    return cleaner._setup_.map_positions, cleaner.ch_names_, cleaner.ch_types_


def report_of(cleaner: EOGCleaner) -> Report:
    """Return what a cleaner's fit has found, or raise if it is not fitted."""
    cleaner._check_fitted()
    return cleaner._report()


def facts_of(cleaner: EOGCleaner) -> dict[str, str]:
    """Return a few facts of a cleaner's fit, if it is fitted."""
    if not cleaner.__sklearn_is_fitted__():
        return {}
    if names := changes.changed(cleaner):
        return {"to be fitted again": f"{listed(names)} changed"}
    return {
        "fitted on": f"{len(cleaner.ch_names_)} channels at {cleaner.sfreq_:g} Hz",
        "references": listed(cleaner.references_) or "none",
    } | cleaner._report().facts

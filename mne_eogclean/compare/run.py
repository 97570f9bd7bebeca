"""Running and scoring the methods."""

import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import mne
import numpy as np
from mne.utils import logger
from sklearn.base import clone

from .._clean import METHODS, make_cleaner
from .._docs import fill_doc
from .._logging import log_level
from .._typing import EOGSpec, Inst, Picks, Verbose
from ..cleaner.base import EOGCleaner
from ..metrics.harm import Probe
from ..metrics.pair import Pair, check_inst
from ..metrics.published import PER_WINDOW, per_by_blink
from ..metrics.residual import scores
from ..metrics.truth import read_truth, scored_channels, snr
from .result import Comparison

Method = str | EOGCleaner

_WARM_UP_S = 20.0
_MAX_LABEL_LENGTH = 40


@fill_doc
def compare_methods(
    inst: "Inst | Sequence[Inst]",
    methods: Method | Sequence[Method] | Mapping[str, Method] | None = None,
    truth: Any = None,
    *,
    picks: Picks = None,
    eog: EOGSpec = None,
    verbose: Verbose = None,
) -> Comparison:
    """Clean recordings with several methods, and rank the results.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked | list
        A recording, or several. Each method is fitted anew on each. They are not
        changed.
    methods : list | dict | None
        Names from :func:`list_methods` or cleaners, which are cloned; a dict gives
        them labels. By default, every method.
    truth : mne.io.Raw | mne.Epochs | mne.Evoked | array | list | None
        The same recording without artifact, or one for each recording. With it the
        methods are ranked by their true error; without, by the artifact left and the
        harm done together.
    picks, eog : str | list | None
        The channels to clean and score and the ocular references, as in
        :func:`clean_eog`. A cleaner that has its own keeps them.
    %(verbose)s

    Returns
    -------
    comparison : Comparison
        Prints as a ranked table. A method that fails is a row with its reason, and a
        method's warnings are listed under the table.
    """
    cleaners = _cleaners(methods, picks, eog)
    several = isinstance(inst, list | tuple)
    insts = list(inst) if several else [inst]
    truths = truth if several and truth is not None else [truth] * len(insts)
    if not insts:
        raise ValueError("inst is empty. Pass a recording, or a list of recordings.")
    if not isinstance(truths, list | tuple) or len(truths) != len(insts):
        raise ValueError(
            f"truth must be a list with an entry for each of the {len(insts)} "
            "recordings, or None."
        )
    # Check every input before the first method runs, which may take long.
    for recording, its_truth in zip(insts, truths, strict=True):
        check_inst("inst", recording)
        names = scored_channels(recording, picks, eog)
        if truth is not None:
            read_truth(recording, its_truth, names)

    rows = []
    with log_level(verbose):
        for cleaner in cleaners.values():
            _warm_up(cleaner, insts[0])
        for index, (recording, its_truth) in enumerate(zip(insts, truths, strict=True)):
            scorer = _Scorer(recording, its_truth, picks, eog)
            for label, cleaner in cleaners.items():
                logger.info(f"Recording {index + 1} of {len(insts)}: running {label}")
                rows.append(scorer.run(cleaner) | {"method": label, "recording": index})
    return Comparison(rows, has_truth=truth is not None)


def _cleaners(
    methods: Method | Sequence[Method] | Mapping[str, Method] | None,
    picks: Picks,
    eog: EOGSpec,
) -> dict[str, EOGCleaner]:
    """Return unfitted cleaners under unique labels."""
    if methods is None:
        methods = [name for name in METHODS if name != "auto"]
    elif not isinstance(methods, Iterable) or isinstance(methods, str):
        methods = [methods]
    if isinstance(methods, Mapping):
        labelled = [(str(label), method) for label, method in methods.items()]
    else:
        labelled = [(_label(method), method) for method in methods]
    if not labelled:
        raise ValueError("methods is empty. Name some, such as ['auto', 'lms'].")
    cleaners: dict[str, EOGCleaner] = {}
    for label, method in labelled:
        cleaner = make_cleaner(method)
        own = cleaner.get_params(deep=False)
        for name, value in {"picks": picks, "eog": eog}.items():
            if value is not None and own.get(name) is None:
                cleaner.set_params(**{name: value})
        unique, number = label, 1
        while unique in cleaners:
            number += 1
            unique = f"{label} #{number}"
        cleaners[unique] = cleaner
    return cleaners


def _label(method: Any) -> str:
    """Return a method's name, or the call that makes the cleaner."""
    if isinstance(method, str):
        return method
    call = " ".join(repr(clone(method, safe=False)).split())
    return call if len(call) <= _MAX_LABEL_LENGTH else f"{type(method).__name__}(...)"


def _warm_up(cleaner: EOGCleaner, inst: Inst) -> None:
    """Run on a short piece, so that importing and compiling are not timed."""
    with warnings.catch_warnings(), log_level("critical"), suppress(Exception):
        warnings.simplefilter("ignore")
        if isinstance(inst, mne.io.BaseRaw):
            data = inst.get_data(stop=round(_WARM_UP_S * inst.info["sfreq"]))
            inst = mne.io.RawArray(data, inst.info)
        elif isinstance(inst, mne.BaseEpochs):
            n_epochs = 1 + int(_WARM_UP_S * inst.info["sfreq"] / len(inst.times))
            inst = inst[:n_epochs]
        clone(cleaner).fit_transform(inst)


class _Scorer:
    """One recording, and what scoring any method on it needs."""

    def __init__(self, inst: Inst, truth: Any, picks: Picks, eog: EOGSpec) -> None:
        if not getattr(inst, "preload", True):  # so that reading the file is not timed
            inst = inst.copy().load_data()
        self.pair = Pair.of(inst, inst, picks, eog)
        self.probe = Probe(self.pair)
        self.truth, self.picks, self.eog = truth, picks, eog

    def run(self, template: EOGCleaner) -> dict[str, Any]:
        """Return a method's measures, or the reason why there are none."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                cleaner = clone(template)
                start = time.perf_counter()
                # MNE raises no warning at a level above this one.
                after = cleaner.fit_transform(self.pair.inst, verbose="warning")
                row = {"time": time.perf_counter() - start, "error": ""}
                n_cleaning_warnings = len(caught)
                row |= self._measure(cleaner, after)
                del caught[n_cleaning_warnings:]  # those of scoring are not reported
            except Exception as error:
                row = {"error": f"{type(error).__name__}: {error}"}
        messages = dict.fromkeys(str(warning.message) for warning in caught)
        return row | {"warnings": " ".join(messages)}

    def _measure(self, cleaner: EOGCleaner, after: Inst) -> dict[str, Any]:
        """Score a fitted cleaner, given its result."""
        pair = self.pair.against(after)
        found = scores(pair)
        kept = self.probe.survival(pair, partial(cleaner.transform, verbose="error"))
        harms = [x for x in (found.changed, 1 - kept) if not np.isnan(x)]
        harm = np.sqrt(np.mean(np.square(harms))) if harms else np.nan
        has_trials = len(pair.windows(pair.events.blinks.peak, PER_WINDOW)) > 0
        per = per_by_blink(pair).mean(axis=1) if has_trials else np.zeros(0)
        row = {
            "left": found.left,
            "harm": harm,
            "changed": found.changed,
            "kept": kept,
            "loss": np.hypot(np.nan_to_num(found.left), harm),
            "per": per.mean() if has_trials else np.nan,
            "per_by_blink": per,
            **{f"{band}_db": change for band, change in found.band_power.items()},
        }
        if self.truth is not None:
            row["snr_db"] = snr(after, self.truth, picks=self.picks, eog=self.eog)
        return row

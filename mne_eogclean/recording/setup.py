"""What is fixed at fit about the channels, so that other data are read alike."""

from dataclasses import dataclass

import mne
import numpy as np

from .._logging import listed, warn
from .._typing import Array, EOGSpec, Mask, Picks
from .channels import Roles, channel_types, find_positions, find_roles
from .container import Container
from .filling import estimate_covariance
from .references import choose_references, lead_reference, pair_by_name
from .survey import Survey
from .virtual import Reference, virtual_references

MIN_SECONDS = 0.25
UNITS_APART = 300  # data this many times larger or smaller than at fit have other units
NOTHING_TO_CLEAN = (
    "There are no channels to clean: none of the picked ones is a good EEG or MEG "
    "channel with a signal in it. Check picks, info['bads'], and the channel types "
    "(inst.set_channel_types)."
)


@dataclass
class Setup:
    """Channels, references and scales. All fields are arrays or JSON values.

    The rows are the channels to clean, then the others that references draw on.
    """

    sfreq: float
    all_names: list[str]  # every channel of the fitted recording
    row_names: list[str]
    ch_types: list[str]  # of the channels to clean
    skipped: list[str]  # bad or flat at fit, but to be cleaned wherever they are good
    positions: Array
    minus_positions: Array
    ref_names: list[str]
    n_eog: int
    mixing: Array  # (n_refs, n_rows)
    scales: Array  # (n_rows,)
    ref_scales: Array  # (n_refs,)
    covariance: Array  # of the scaled rows
    offsets: Array  # (n_rows,)
    drifting: Mask  # (n_rows,)
    live_cutoffs: Array  # (n_rows,) Hz; of the causal high-pass in streams
    lowpass: float  # Hz; the EEG's
    nave: float
    projectors: list[str]  # those that were applied
    custom_ref: bool

    @property
    def ch_names(self) -> list[str]:
        """The channels to clean."""
        return self.row_names[: len(self.ch_types)]

    @property
    def measured(self) -> bool:
        """Whether the setup comes from data, and not from an Info alone."""
        return bool(self.covariance.any())

    @property
    def spread(self) -> Array:
        """Each row's standard deviation at fit, in the data's units."""
        return self.scales * np.sqrt(np.diag(self.covariance))

    def pool_scales(self) -> None:
        """Give the channels of a type one scale, so that patterns keep their shape."""
        for kind in set(self.ch_types):
            alike = np.flatnonzero(np.array(self.ch_types) == kind)
            self.scales[alike] = np.median(self.scales[alike])


def active_projectors(info: mne.Info) -> list[mne.Projection]:
    """Return the projectors that have been applied to the data."""
    return [proj for proj in info["projs"] if proj["active"]]


def _assemble(
    info: mne.Info, data: list[str], real: list[Reference], virtual: list[Reference]
) -> Setup:
    """Return the setup of these channels, with nothing measured yet."""
    refs, types = real + virtual, channel_types(info)
    rows = list(dict.fromkeys(data + [name for ref in refs for name in ref.weights]))
    mixing = [[ref.weights.get(name, 0.0) for name in rows] for ref in refs]
    positions, minus_positions = find_positions(info, data)
    return Setup(
        sfreq=float(info["sfreq"]),
        all_names=list(info["ch_names"]),
        row_names=rows,
        ch_types=[types[name] for name in data],
        skipped=[],
        positions=positions,
        minus_positions=minus_positions,
        ref_names=[ref.name for ref in refs],
        n_eog=len(real),
        mixing=np.array(mixing).reshape(len(refs), len(rows)),
        scales=np.ones(len(rows)),
        ref_scales=np.ones(len(refs)),
        covariance=np.zeros((len(rows), len(rows))),
        offsets=np.zeros(len(rows)),
        drifting=np.ones(len(rows), bool),
        live_cutoffs=np.full(len(rows), 0.04),
        lowpass=float(info["lowpass"]),
        nave=1.0,
        projectors=[proj["desc"] for proj in active_projectors(info)],
        custom_ref=bool(info["custom_ref_applied"]),
    )


def setup_from_info(info: mne.Info, picks: Picks, eog: EOGSpec) -> Setup:
    """Return a setup from names and types alone."""
    roles = find_roles(info, picks, eog)
    leads = roles.leads if roles.chosen else pair_by_name(roles.leads)
    virtual = [] if leads else virtual_references(info, roles.scalp)
    return _assemble(info, roles.data, [*map(lead_reference, leads)], virtual)


def _survey(container: Container, roles: Roles) -> Survey:
    leads = [name for lead in roles.leads + roles.spare_leads for name in lead]
    names = list(
        dict.fromkeys(roles.data + leads + ([] if roles.chosen else roles.scalp))
    )
    if not roles.data and not leads:
        raise ValueError(NOTHING_TO_CLEAN)
    return Survey(container, names, np.isin(names, leads))


def measure_setup(
    container: Container, picks: Picks, eog: EOGSpec
) -> tuple[Setup, Survey]:
    """Return the setup of a recording, but for what needs its filtered references."""
    info = container.info
    roles = find_roles(info, picks, eog)
    if (seconds := container.n_times / info["sfreq"]) < MIN_SECONDS:
        raise ValueError(
            f"The recording is too short: {seconds:.2g} s tell nothing of its eyes. "
            "Fit a cleaner on a longer one, and transform this with it."
        )
    survey = _survey(container, roles)
    if survey.marked.all():
        raise ValueError(
            "BAD annotations cover the whole recording, so there is nothing to learn "
            "from. Remove some, or fit on another recording."
        )
    row = {name: i for i, name in enumerate(survey.names)}
    data = [name for name in roles.data if not survey.flat[row[name]]]
    flat = [name for name in roles.data if survey.flat[row[name]]]
    if data and (unheard := [name for name in flat if survey.amplitude[row[name]]]):
        warn(f"{listed(unheard)}: mostly flat or missing, and returned unchanged.")
    elif flat:
        mne.utils.logger.info(f"Leaving flat channels unchanged: {listed(flat)}")
    scalp = [name for name in roles.scalp if name in row and not survey.flat[row[name]]]
    virtual = [] if roles.chosen else virtual_references(info, scalp)
    setup = _assemble(info, data, *choose_references(survey, roles, virtual))
    rows = np.array([row[name] for name in setup.row_names], np.intp)
    setup.scales = survey.amplitude[rows]
    setup.pool_scales()
    x, kinds = survey.probes()
    setup.covariance = estimate_covariance(x[rows] / setup.scales[:, None], kinds[rows])
    setup.offsets, setup.drifting = (
        survey.drift.offsets[rows],
        survey.drift.drifting[rows],
    )
    setup.skipped, setup.nave = roles.bad + flat, container.nave
    return setup, survey

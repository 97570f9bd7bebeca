"""Untidy recordings give the result of the tidy one, within 1.5 dB, for every method.

Each case spoils the same recording in one way. What it adds to the EEG is no ocular
activity, so it must come back too: the score is that of the removed part alone.
"""

from dataclasses import dataclass, field
from functools import cache

import mne
import numpy as np
import pytest
from helpers import FAMILIES, N_EEG, clean, quick, rebuild, scene, snr

TOLERANCE = 1.5  # dB
EEG, VEOG, HEOG = slice(0, N_EEG), N_EEG, N_EEG + 1
CASES = {}


@dataclass
class Case:
    raw: mne.io.BaseRaw
    rows: list = field(default_factory=lambda: list(range(N_EEG)))  # to be scored
    skip: tuple = ()  # (start, stop) in seconds, not scored
    keep: tuple = ("eeg", "eog")  # the channels of the tidy counterpart
    says: tuple = ()  # the warnings that it must give


def case(make):
    CASES[make.__name__] = make
    return make


def at(raw, start, stop):
    return slice(*raw.time_as_index([start, stop]))


def noise(*shape, seed=1):
    return np.random.default_rng(seed).standard_normal(shape)


def with_rows(raw, x, rows, names, kind):
    types = raw.get_channel_types() + [kind] * len(names)
    return rebuild(raw, np.vstack([x, rows]), raw.ch_names + names, types)


def without(raw, *names):
    return [i for i in range(N_EEG) if raw.ch_names[i] not in names]


# Names and types


@case
def eog_typed_as_eeg_among_body_signals(raw, x):
    names = [*raw.ch_names[EEG], "veog", "EOG left", "ECG", "EMG chin", "acc1"]
    names += ["Right AUX", "Event marker"]
    body = 1e-3 * noise(5, raw.n_times) ** 3
    return Case(rebuild(raw, np.vstack([x, body]), names, "eeg"))


@case
def device_names_without_montage(raw, x):
    old = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
    names = [f"EEG {old.get(name, name).upper()}-REF" for name in raw.ch_names[EEG]]
    return Case(rebuild(raw, x[EEG], names, "eeg", montage=False), keep=("eeg",))


@case
def vendor_names_with_positions(raw, x):
    raw.pick("eeg").rename_channels(
        {n: f"E{i + 1}" for i, n in enumerate(raw.ch_names)}
    )
    return Case(raw, keep=("eeg",))


@case
def partial_montage(raw, x):
    for ch in raw.info["chs"][:N_EEG:3]:
        ch["loc"][:] = np.nan
    return Case(raw)


# Poor references


@case
def eog_marked_bad(raw, x):
    x[VEOG:] = 1e-3 * noise(2, raw.n_times)
    raw = rebuild(raw, x)
    raw.info["bads"] = ["VEOG", "HEOG"]
    return Case(raw, keep=("eeg",), says=("VEOG is marked bad",))


@case
def eog_flat_and_unplugged(raw, x):
    x[VEOG] = 3e-4 * noise(raw.n_times) + 1e-3 * np.sin(2 * np.pi * 50 * raw.times)
    x[HEOG] = 2e-3
    return Case(
        rebuild(raw, x), keep=("eeg",), says=("nothing in common.*HEOG is flat",)
    )


@case
def eog_drowned_in_noise(raw, x):
    hiss = mne.filter.filter_data(noise(2, raw.n_times), 200, 0.5, 15, verbose=False)
    x[VEOG:] += 6e-5 * hiss / hiss.std()
    return Case(rebuild(raw, x), keep=("eeg",), says=("VEOG is noisy",))


@case
def occipital_electrode_typed_eog(raw, x):
    lead = x[[raw.ch_names.index("O1")]] + 1e-6 * noise(1, raw.n_times)
    raw = with_rows(raw.pick("eeg"), x[EEG], lead, ["back"], "eog")
    return Case(raw, keep=("eeg",), says=("back shows brain activity",))


@case
def gaze_channels_that_read_minus_one_in_blinks(raw, x):
    gaze = 0.5 + 0.1 * noise(2, 60).repeat(200, axis=1) + 0.003 * noise(2, raw.n_times)
    x[VEOG:] = np.where(x[VEOG] > 6e-5, -1, gaze)
    return Case(rebuild(raw, x), keep=("eeg",), says=("Poor EOG.*Using virtual",))


@case
def eog_clipped(raw, x):
    x[VEOG] = np.clip(x[VEOG], *0.5 * np.abs(x[VEOG]).max() * np.array([-1, 1]))
    return Case(rebuild(raw, x), says=("VEOG: clipped",))


@case
def eog_duplicated_inverted_and_rescaled(raw, x):
    x[VEOG:] *= np.array([[-1e3], [0.01]])
    return Case(
        with_rows(raw, x, 2 * x[[VEOG]], ["VEOG copy"], "eog"), says=("copy repeats",)
    )


def monopolar(raw, x, names):
    common = 0.5 * scene()[1][[raw.ch_names.index("Fz")]]
    leads = common + np.array([[0.7, 0], [-0.3, 0], [0, 0.5], [0, -0.5]]) @ x[VEOG:]
    return Case(with_rows(raw.pick("eeg"), x[EEG], leads, names, "eog"))


@case
def four_monopolar_leads(raw, x):
    return monopolar(raw, x, ["VEOGu", "VEOGl", "HEOGl", "HEOGr"])


@case
def four_numbered_leads(raw, x):
    return monopolar(raw, x, ["EOG1", "EOG2", "EOG3", "EOG4"])


# Bands


@case
def offsets_drift_and_mains(raw, x):
    t, (a, b, c, d, e) = raw.times, noise(5, len(x), 1)
    x += 3e-2 * a + 1e-3 * b * t / t[-1] + 2e-4 * c * np.sin(2 * np.pi * 0.02 * t + d)
    return Case(rebuild(raw, x + 5e-5 * e * np.sin(2 * np.pi * 50.03 * t + d)))


@case
def drift_and_mains_in_the_eog_alone(raw, x):
    t = raw.times
    x[VEOG:] += 2e-2 + 1e-3 * np.sin(2 * np.pi * 0.02 * t + np.array([[0], [2]]))
    x[VEOG:] += 1e-4 * np.sin(2 * np.pi * 60 * t)
    return Case(rebuild(raw, x))


# Breaks and bad spans


def stepped(raw, x, description, first_samp=0):
    x[:, at(raw, 20.3, 41.1)] += 2e-3 * noise(len(x), 1)
    raw = mne.io.RawArray(x, raw.info, first_samp, verbose=False)
    onsets = raw.time_as_index([20.3, 41.1]) / raw.info["sfreq"]
    return Case(raw.set_annotations(mne.Annotations(onsets, 0, description)))


@case
def joined_runs(raw, x):
    x[:, at(raw, 20, 40)] += 2e-3 * noise(len(x), 1)
    runs = [rebuild(raw, part) for part in np.split(x, 3, axis=1)]
    return Case(mne.concatenate_raws(runs))


@case
def eeglab_boundaries_after_a_crop(raw, x):
    return stepped(raw, x, "boundary", first_samp=12345)


@case
def unmarked_steps(raw, x):
    return Case(stepped(raw, x, "note").raw, skip=((19.5, 21), (40.5, 42)))


@case
def acquisition_skip(raw, x):
    x += 5e-3 * noise(len(x), 1)
    x[:, at(raw, 30, 33)] = 0
    raw = rebuild(raw, x).set_annotations(mne.Annotations(30, 3, "BAD_ACQ_SKIP"))
    return Case(raw, skip=((30, 33),))


@case
def bad_span(raw, x):
    x[:, at(raw, 30, 33)] += 3e-3 * noise(len(x), 1) * np.hanning(600)
    x[:, at(raw, 30, 33)] += 5e-4 * noise(len(x), 600)
    raw = rebuild(raw, x).set_annotations(mne.Annotations(30, 3, "bad_movement"))
    return Case(raw, skip=((30, 33),))


@case
def blinks_marked_bad(raw, x):
    peaks = np.flatnonzero(np.abs(x[VEOG]) > 5e-5)[::10]
    return Case(
        raw.set_annotations(mne.Annotations(raw.times[peaks], 0.1, "BAD_blink"))
    )


@case
def electrode_pops(raw, x):
    for row, start in ((0, 12.1), (9, 31.4), (VEOG, 47.7)):
        x[row] += 5e-3 * np.exp(-np.abs(raw.times - start) / 0.3) * (raw.times > start)
    return Case(rebuild(raw, x))


@case
def small_electrode_pops(raw, x):
    for row, start in ((0, 12.1), (9, 31.4), (VEOG, 47.7)):
        x[row] += 1e-3 * np.exp(-np.abs(raw.times - start) / 0.3) * (raw.times > start)
    return Case(rebuild(raw, x))


def swung(raw, x, course, skip, filtered=False):
    swing = 5e-3 * noise(N_EEG, 1) * course
    if filtered:
        swing = mne.filter.filter_data(swing, 200, 0.5, 40, verbose=False)
    return Case(rebuild(raw.pick("eeg"), x[EEG] + swing), skip=(skip,), keep=("eeg",))


@case
def unmarked_swing(raw, x):
    return swung(raw, x, np.pad(np.hanning(200), (6000, 5800)), (30, 31))


@case
def start_up_swing(raw, x):
    return swung(
        raw, x, np.exp(-raw.times / np.linspace(0.5, 1, N_EEG)[:, None]), (0, 4)
    )


@case
def filtered_start_up_swing(raw, x):
    course = np.exp(-raw.times / np.linspace(0.5, 1, N_EEG)[:, None])
    return swung(raw, x, course, (0, 4), filtered=True)


@case
def glitches(raw, x):
    x[0, 1000], x[VEOG, 5001] = 0.7, -0.1
    x[:, 9000] = 0.05 * noise(len(x))
    return Case(rebuild(raw, x))


@case
def not_finite(raw, x):
    x[0, 3000:3400] = x[VEOG, 7000:7400] = x[:, 9000:9100] = x[5, ::701] = np.nan
    x[3, 500], x[HEOG, 600] = np.inf, -np.inf
    return Case(rebuild(raw, x), skip=((45, 45.5),))


# Channels


@case
def flat_and_bad_channels(raw, x):
    x[raw.ch_names.index("C3")] = 0
    x[raw.ch_names.index("P4")] = 1e-2 * noise(raw.n_times)
    raw = rebuild(raw, x)
    raw.info["bads"] = ["P4"]
    return Case(raw, rows=without(raw, "C3", "P4"))


@case
def pending_average_reference(raw, x):
    return Case(raw.set_eeg_reference(projection=True, verbose=False))


def removed(raw, method, *warnings):
    before, after = raw.get_data(), clean(raw, quick(method), *warnings).get_data()
    finite = np.isfinite(before)
    np.testing.assert_array_equal(after[~finite], before[~finite])
    assert np.isfinite(after[finite]).all()
    return np.subtract(before, after, out=np.full_like(before, np.nan), where=finite)


@cache
def removed_from_tidy(method, keep):
    return removed(scene()[0].pick(list(keep)), method)


@pytest.mark.parametrize("method", FAMILIES)
@pytest.mark.parametrize("name", CASES)
def test_untidy_equals_tidy(name, method):
    tidy, truth = scene()
    x = tidy.get_data()
    spoilt = CASES[name](tidy.copy(), x.copy())
    rows, scored = spoilt.rows, np.ones(tidy.n_times, bool)
    for span in spoilt.skip:
        scored[at(tidy, *span)] = False
    got = removed(spoilt.raw, method, *spoilt.says)
    expected = removed_from_tidy(method, spoilt.keep)
    scored &= np.isfinite(got[rows]).all(axis=0)
    got, expected = (
        snr((x[rows] - part[rows])[:, scored], truth[rows][:, scored])
        for part in (got, expected)
    )
    assert got > expected - TOLERANCE

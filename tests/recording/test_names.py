"""Reading channel names and annotations."""

import pytest

from mne_eogclean.recording import names
from mne_eogclean.recording.references import pair_by_name
from mne_eogclean.recording.timeline import Timeline

SCALP = ["Fp1", "Fp2", "Cz", "Iz", "I1", "OI1", "FT10", "PO7", "A1", "M2"]


@pytest.mark.parametrize(
    "name",
    [
        "VEOG",
        "heogl",
        "EOG 061",
        "EOG left",
        "LOC",
        "roc",
        "IO1",
        "LO2",
        "SO1",
        "VEO",
        "EEG LOC-A2",
        "E1-M2",
        "Left eye",
    ],
)
def test_eye_leads(name):
    assert names.eye_leads([*SCALP, name]) == [name]


def test_numbered_nets_have_no_eye_leads():
    assert names.eye_leads([f"E{k}" for k in range(1, 129)] + ["Cz"]) == []


def test_body_signals():
    body = [
        "ECG ECG",
        "EKG1",
        "chin EMG",
        "acc1",
        "Accel_X",
        "Resp",
        "Right AUX",
        "Event marker",
        "POL $A1",
        "POL X1",
    ]
    assert names.not_brain([*SCALP, "EXG0", "EEG 001", *body]) == body
    assert names.not_brain(["POL LA1", "POL LA2"]) == []


@pytest.mark.parametrize(
    ("name", "pair"),
    [
        ("Fp1.", ("fp1", None)),
        ("EEG FP1-REF", ("fp1", None)),
        ("EEG T3-LE", ("t7", None)),
        ("FP1-F7", ("fp1", "f7")),
        ("T8-P8-1", ("t8", "p8")),
        ("EEG L1(Fp1)", ("fp1", None)),
        ("EXG0", (None, None)),
    ],
)
def test_electrodes(name, pair):
    assert names.electrodes([name]) == [pair]


def test_grid_names_are_not_ten_twenty():
    grid = [f"{row}{k}" for row in "ABCD" for k in range(1, 33)]
    assert set(names.electrodes(grid)) == {(None, None)}


@pytest.mark.parametrize(
    "order",
    [
        ["VEOGU", "VEOGL", "HEOGL", "HEOGR"],
        ["EOG above", "EOG below", "EOG left", "EOG right"],
        ["SO1", "IO1", "LO1", "LO2"],
    ],
)
def test_monopolar_pairs(order):
    leads = [(name,) for name in sorted(order)]
    assert set(pair_by_name(leads)) == {tuple(order[:2]), tuple(order[2:])}


def test_spans():
    marks = [
        (11.005, 7.0, "boundary"),
        (12.0, 0.01, "New Segment/"),
        (13.0, 0.0, "BAD boundary"),
        (14.0, 1.0, "BAD_ACQ_SKIP"),
        (16.0, 0.5, "Comment/bad_muscle"),
        (17.0, 0.5, "BAD_blink"),
        (18.0, 0.5, "Stimulus/S  1"),
    ]
    marks = [(0, onset - 10.0, *rest) for onset, *rest in marks]
    timeline = Timeline.of(marks, 100.0, 1, 1000)
    assert timeline.breaks.tolist() == [0, 101, 200, 300, 400, 500, 1000]
    assert timeline.bad_spans.tolist() == [[600, 650]]
    assert timeline.void_spans.tolist() == [[400, 500]]

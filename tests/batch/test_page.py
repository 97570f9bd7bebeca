"""Which files are flagged, and what the study's page and the command line say."""

import re
from itertools import combinations
from pathlib import Path

import mne
import numpy as np
import pytest
from batch_helpers import CHANNELS, run

from mne_eogclean import Regression, Wiener
from mne_eogclean.batch.drawings import Dot, plot_scores
from mne_eogclean.batch.flags import is_minor, worst_moment
from mne_eogclean.batch.page import write_page
from mne_eogclean.batch.remedies import as_flags, for_batch
from mne_eogclean.cleaner.base import report_of
from mne_eogclean.report import Assessment
from mne_eogclean.simulation import simulate_raw


@pytest.fixture(scope="module")
def pair():
    return simulate_raw(
        ch_names=CHANNELS, duration=60, sfreq=100, blink_rate=25, saccade_rate=0.8
    )


def with_data(raw, x):
    return mne.io.RawArray(x, raw.info, verbose=False)


def reasons(*args):
    return " ".join(concern.text for concern in Assessment(*args).concerns)


def test_each_damage_is_flagged_and_a_perfect_cleaning_is_not(pair):
    raw, truth = pair
    x, y = raw.get_data(), truth.get_data()
    assert reasons(raw, truth) == ""
    sideways, erased = y.copy(), y.copy()
    sideways[2:4] += (x - y)[2:4] - (x - y)[2:4].mean(axis=0)
    erased[5] *= 0.3
    late = truth.annotations.onset[truth.annotations.description == "blink"][-5] - 0.1
    slow = mne.filter.filter_data(y, 100, None, 3, verbose=False)
    for after, cause in [
        (x - 1.6 * (x - y), "Much of the artifact is left"),
        (np.where(raw.times < late, y, x), "left of 5 blinks in a row"),
        (sideways, "eye movements is left.*most in F[78]"),
        (erased, "changed much: by 70% in Cz"),
        (y - 0.8 * slow, "delta power changed"),
    ]:
        assert re.search(cause, reasons(raw, with_data(raw, after)))


def test_a_weak_channel_is_flagged_when_it_loses_its_eeg(pair):
    x, y = (raw.get_data() for raw in pair)
    x[5], y[5] = 0.1 * x[5], 0.1 * y[5]  # as next to the reference electrode
    raw, erased, noisier = with_data(pair[0], x), y.copy(), y.copy()
    erased[5] *= 0.3
    noisier[5] += y[5, ::-1]
    assert "changed much: by 70% in Cz" in reasons(raw, with_data(raw, erased))
    assert reasons(raw, with_data(raw, noisier)) == ""


def test_pops_that_stay_are_no_saccades(pair):
    pops = np.zeros((len(pair[0].ch_names), 6000))
    for start in range(150, 5800, 230):
        pops[2, start : start + 200] = 2e-4 * np.exp(-np.arange(200) / 50)
    assert reasons(*(with_data(raw, raw.get_data() + pops) for raw in pair)) == ""


def test_the_worst_moment_shows_the_damage(pair):
    raw, truth = pair
    y = truth.get_data()
    y[6, 4100:4200] += 5e-4 * np.sin(np.arange(100) / 5)
    moment = worst_moment(Assessment(raw, with_data(raw, y)), ["any"])
    assert moment["channel"] == "Pz"
    assert moment["start"] + moment["duration"] / 2 == pytest.approx(41.5, abs=0.5)
    before, after = (np.array(moment[k].split(), float) for k in ("before", "after"))
    assert np.abs(after - before).max() == pytest.approx(500, rel=0.2)


def test_a_cleaner_that_was_told_to_use_no_eog_is_scored(pair):
    assert Assessment(*pair, Wiener(eog=[]).fit(pair[0])).pair.n_eog == 0


def test_skipped_spans_are_not_scored(pair):
    raw = pair[0].copy().set_annotations(mne.Annotations(0, 35, "sleep"))
    cleaner = Regression(skip_by_annotation="sleep")
    after = cleaner.fit_transform(raw)
    assert "Much of the artifact is left" in reasons(raw, after)
    assert "is left" not in reasons(raw, after, cleaner)


def test_still_eyes_and_an_odd_blink_are_no_reason_to_look(pair, write, out):
    table = run(write(inst=pair[1]), out, method="auto")
    assert "found no ocular activity" in table["warnings"][0]
    assert table["check"][0] == ""
    assert is_minor("Wiener left 1 of 35 blinks, the largest in Fp1 at 7.2 s.")
    assert not is_minor("Wiener left 9 of 35 blinks, the largest in Fp1 at 7.2 s.")
    assert not is_minor("Wiener left 40% of 35 blinks, the largest in Fp1 at 7.2 s.")


def test_files_of_one_name_differ_and_have_rates(raw, write, out):
    paths = [write(f"{folder}/rest_raw.fif") for folder in ("patient", "control")]
    table = run(paths, out)
    assert table["file"].tolist() == ["patient/rest_raw.fif", "control/rest_raw.fif"]
    assert table["blinks_per_minute"][0] == pytest.approx(table["blinks"][0] * 60 / 40)
    assert run(paths[1], out)["file"][0] == "control/rest_raw.fif"


def test_the_page_groups_by_subject_and_draws_the_worst_moment(tmp_path):
    moment = {"channel": "<i>", "unit": "µV", "start": 3, "duration": 5}
    rows = [
        {"file": file, "input": str(Path("/data", file)), "status": "cleaned"}
        | {"check": "", "blinks": 3, "most_changed": "Fp1"}
        for file in ("s10/a.edf", "s2/b.edf", "s3/b.edf", "s2/a.edf", "s3/a.edf")
    ]
    rows[2]["check"] = "Look."
    rows[2]["worst_moment"] = moment | {"before": "0 90 0", "after": "0 40 0"}
    write_page(rows, tmp_path)
    page = (tmp_path / "eogclean_study.html").read_text("utf-8")
    order = re.findall(r'<td>(s\d+)</td><td class="file">\1/(\w)', page)
    assert ["".join(x) for x in order] == ["s3a", "s3b", "s2a", "s2b", "s10a"]
    assert re.findall('<polyline class="(.*?)"', page) == ["before", "after"]
    assert "<i>" not in page


def test_labels_do_not_overprint():
    scores = np.random.default_rng(0).uniform(35, 50, (30, 2))
    svg = plot_scores([Dot(*x, "s01/rest.edf", True, None) for x in scores], 30, 30)
    labels = re.findall(r'class="name" x="(.*?)" y="(.*?)" text-anchor="(.*?)"', svg)
    width = 12 * 0.6 * len("s01/rest.edf")  # in a monospace font of 12 px
    corners = [(float(x) - width * (side == "end"), float(y)) for x, y, side in labels]
    assert len(corners) > 3
    for first, second in combinations(corners, 2):
        assert (np.abs(np.subtract(first, second)) >= [width, 12]).any()


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ("Use method='auto'.", "Use --method auto."),
        ("Name a few with eog=[...].", "Name a few with --eog NAME."),
        ("compare with eog=[].", "compare with -p 'eog=[]'."),
        ("Use output='residual' to keep it.", "Use -p output=residual to keep it."),
        ("Use --overwrite (overwrite=True).", "Use --overwrite."),
    ],
)
def test_remedies_become_flags(python, flags):
    assert as_flags(python) == as_flags(flags) == flags


def test_advice_on_candidates_points_to_the_table(raw):
    report = report_of(Wiener(select=[]).fit(raw))
    for advice in (report.to_remove_more, report.to_remove_less):
        assert "eogclean_choices.tsv" in for_batch(advice)
        assert not re.search(r"\w=|\(\)", for_batch(advice))

"""pSVD, xCCA and their database of ocular patterns."""

import numpy as np
import pytest
from helpers import N_EEG, rebuild, scene, snr
from numpy.testing import assert_array_equal

from mne_eogclean import PSVD, XCCA, FastICA


def score(cleaner, raw, truth):
    return snr(cleaner.fit_transform(raw).get_data("eeg"), truth[:N_EEG])


def blink_pattern():
    raw, truth = scene(saccade_rate=0)
    return np.linalg.svd((raw.get_data() - truth)[:N_EEG], full_matrices=False)[0][:, 0]


def test_only_ocular_windows_change():
    raw, truth = scene(saccade_rate=0, blink_rate=6)
    removed = raw.get_data("eeg") - PSVD().fit_transform(raw).get_data("eeg")
    artifact = np.abs(raw.get_data()[0] - truth[0])
    assert removed[0, artifact > 50e-6].all()
    assert np.mean(removed[0, artifact < 1e-6] == 0) > 0.95


def test_standard_names_are_enough():
    raw, truth = scene()
    cleaner = PSVD()
    assert score(cleaner, rebuild(raw, montage=False), truth) > 6
    assert cleaner.template_source_ == "model"


def test_templates_come_from_events_without_positions():
    raw, _ = scene(saccade_rate=0)
    names = [f"ch{k}" for k in range(N_EEG)] + raw.ch_names[N_EEG:]
    cleaner = PSVD().fit(rebuild(raw, names=names, montage=False))
    assert cleaner.template_source_ == "events"
    assert abs(np.corrcoef(cleaner.templates_[:, 0], blink_pattern())[0, 1]) > 0.99


def test_users_templates_by_row_or_by_name():
    raw, truth = scene(saccade_rate=0)
    pattern = blink_pattern()
    named = dict(reversed(list(zip(raw.ch_names, pattern, strict=False))))
    assert score(PSVD(templates=pattern), raw, truth) > 8
    assert_array_equal(PSVD(templates=named).fit(raw).templates_[:, 0], pattern)
    with pytest.warns(RuntimeWarning, match="PSVD removed nothing.*100% of 18 blinks"):
        PSVD(templates=(-1.0) ** np.arange(N_EEG)).fit_transform(raw)


def test_a_delay_buys_accuracy():
    raw, truth = scene(duration=30.0, sfreq=100.0)
    cleaner, scores = PSVD().fit(raw), []
    for delay in (0.1, None):
        stream = cleaner.stream(delay=delay)
        cleaned = stream.process(raw.get_data())[:N_EEG, stream.delay :]
        scores.append(snr(cleaned, truth[:N_EEG, : -stream.delay]))
    assert stream.delay == 50
    assert scores[0] < scores[1]
    assert scores[1] > score(cleaner, raw, truth) - 1.5


def test_xcca_beats_both_of_its_parts():
    raw, truth = scene()
    parts = max(score(cls(), raw, truth) for cls in (PSVD, FastICA))
    assert score(XCCA(), raw, truth) > parts


def test_xcca_keeps_every_shared_direction_unless_limited():
    raw, truth = scene(saccade_rate=1.0)
    every, first = XCCA(), XCCA(max_directions=1)
    assert score(every, raw, truth) > score(first, raw, truth) + 1
    assert every.joint_patterns_.shape[1] == np.sum(every.correlations_ >= 0.5) > 1
    assert first.joint_patterns_.shape[1] == 1
    with pytest.raises(NotImplementedError, match=r"cannot stream.*PSVD"):
        every.stream()


@pytest.mark.parametrize(
    ("cleaner", "error", "match"),
    [
        (PSVD(window=1000), ValueError, "window must be"),
        (PSVD(overlap=1.0), ValueError, "overlap must be"),
        (PSVD(templates=np.ones((5, 2))), ValueError, "each of the 19 channels"),
        (PSVD(templates="blink"), TypeError, "templates must be a dict"),
        (PSVD(templates={"X1": 1.0, "X2": 0.5}), ValueError, "two or more"),
        (PSVD(templates=np.zeros(N_EEG)), ValueError, "not all zero"),
        (XCCA(psvd_params={"size": 1}), TypeError, "keys among window"),
        (XCCA(psvd_params={"window": 0}), ValueError, "window must be"),
        (XCCA(min_correlation=2), ValueError, "min_correlation must be"),
    ],
)
def test_bad_parameters(cleaner, error, match):
    with pytest.raises(error, match=match):
        cleaner.fit(scene()[0])

"""The ICA that a cleaner hands out works with MNE's own methods."""

import pickle

import mne
from helpers import scene
from numpy.testing import assert_allclose

from mne_eogclean import JADE


def test_muscle_is_scored_while_the_eyes_are_excluded(tmp_path):
    raw = scene(duration=20.0)[0]
    ica = JADE(n_components=5, select=[0, 2])
    ica = pickle.loads(pickle.dumps(ica.fit(raw).ica_)).copy()
    ica.save(tmp_path / "a-ica.fif")
    plain = mne.preprocessing.read_ica(tmp_path / "a-ica.fif")
    plain.exclude = []
    expected, expected_scores = plain.find_bads_muscle(raw, threshold=0.1)
    found, scores = ica.find_bads_muscle(raw, threshold=0.1)
    assert scores.shape == (5,)
    assert_allclose(scores, expected_scores, rtol=1e-4)
    assert found == expected
    assert ica.exclude == [0, 2]
    assert ica.labels_ == {"eog": [0, 2], "muscle": expected}

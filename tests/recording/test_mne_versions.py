"""What differs between the supported versions of MNE; .ci/floors runs the oldest."""

import mne
import numpy as np
import pytest
from helpers import scene
from numpy.testing import assert_allclose, assert_array_equal

from mne_eogclean.recording import mapped
from mne_eogclean.recording.ica import pack_ica, unpack_ica
from mne_eogclean.recording.names import standard_montage


def test_the_montage_is_the_same_under_either_name():
    place = standard_montage("colin27_1005").get_positions()["ch_pos"]["Fp1"]
    assert_allclose(1000 * place, [-29.4367, 83.9171, -6.99])
    with pytest.raises(ValueError, match="but got 'colin27_none'"):
        standard_montage("colin27_none")


def test_a_rebuilt_ica_has_all_of_one_that_mne_fitted():
    raw = scene(duration=20.0)[0].filter(1, None)
    raw.rename_channels({"Fp1": "EEG 1: Fp1 – a long name"})
    fitted = mne.preprocessing.ICA(4, method="picard", random_state=0).fit(raw)
    rebuilt = unpack_ica(*pack_ica(fitted))
    assert vars(rebuilt).keys() == {*vars(fitted), "find_bads_muscle"}
    assert rebuilt.ch_names == fitted.ch_names
    assert repr(rebuilt) == repr(fitted)
    assert_allclose(rebuilt.get_components(), fitted.get_components())
    for use in (
        lambda ica: ica.get_sources(raw),
        lambda ica: ica.apply(raw.copy(), exclude=[0]),
    ):
        ours, theirs = use(rebuilt), use(fitted)
        assert ours.ch_names == theirs.ch_names
        assert_allclose(ours.get_data(), theirs.get_data(), atol=1e-15)


@pytest.mark.parametrize("date", [None, 1e9])
@pytest.mark.parametrize("copy", [mapped.mapped_copy, mapped.copy_in_pieces])
def test_a_mapped_copy_is_the_recording(copy, date, tmp_path, monkeypatch):
    monkeypatch.setattr(mapped, "PIECE_VALUES", 21 * 700)
    raw = scene(duration=20.0)[0].set_meas_date(date).crop(2)
    raw.set_annotations(mne.Annotations([1, 8], [1, 2], "BAD_move"))
    raw.save(tmp_path / "a_raw.fif")
    raw, scratch = mne.io.read_raw(tmp_path / "a_raw.fif"), tmp_path / "scratch"
    found = copy(raw, scratch)
    assert found.preload
    assert not raw.preload
    assert (found.first_samp, found.orig_format) == (400, "single")
    assert found.annotations == raw.annotations
    assert not mne.utils.object_diff(found.info, raw.info)
    assert_array_equal(found.get_data(), raw.get_data())
    found[0, :1] = 7.0
    assert np.fromfile(scratch, count=1) == 7.0

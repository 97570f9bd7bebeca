"""Every cleaning checks its own result, and subclasses are held to their contract."""

import logging
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pytest
from helpers import N_EEG, cut, rebuild, scene
from threadpoolctl import threadpool_info, threadpool_limits

from mne_eogclean import (
    JADE,
    CleaningWarning,
    EOGCleaner,
    Regression,
    Wiener,
    clean_eog,
)
from mne_eogclean.recording import scan


class Tampered(Regression):
    """Regression, with its estimate changed from 20 to 23 s."""

    def _estimate(self, segment):
        times = segment.onset + np.arange(segment.good.size) / segment.sfreq
        artifact, during = super()._estimate(segment), (times >= 20) & (times < 23)
        artifact[:, during] = self.change(segment.data, artifact)[:, during]
        return artifact


class Enlarges(Tampered):
    def change(self, data, artifact):
        return artifact - 9 * data * (np.arange(len(data)) == 9)[:, None]


class Skips(Tampered):
    def change(self, data, artifact):
        return 0 * artifact


def with_blink_at_21_s():
    raw, truth = scene()
    eyes = raw.get_data() - truth
    peak = eyes[0].argmax()
    eyes[:, 4100:4300] = eyes[:, peak - 100 : peak + 100] * np.hanning(200)
    return rebuild(raw, truth + eyes)


def test_growth_is_named_with_its_channel_and_time():
    raw = scene()[0]
    message = rf"made {raw.ch_names[9]} \d\.\d times as large at 2[0-2]\.\d s.*as BAD"
    with pytest.warns(CleaningWarning, match=message):
        clean_eog(raw, Enlarges())
    with pytest.warns(CleaningWarning, match=r"at \d\.\d s of epoch 5,"):
        clean_eog(cut(raw, 4.0), Enlarges())
    # The remedy applies.
    clean_eog(raw.set_annotations(mne.Annotations(19.8, 3.4, "BAD")), Enlarges())


def test_one_blink_that_stays_is_named():
    message = r"left 1 of \d+ blinks, the largest in Fp\d at 21\.0 s"
    with pytest.warns(CleaningWarning, match=message):
        clean_eog(with_blink_at_21_s(), Skips())


def test_taking_the_brain_is_said():
    class Greedy(EOGCleaner):
        def _estimate(self, segment):
            return 0.9 * segment.data

    with pytest.warns(CleaningWarning, match="changed 81% of the power far from any"):
        clean_eog(scene()[0], Greedy())


def test_the_default_enlarges_nothing_where_a_linear_method_warns():
    raw, truth = scene(eog=False)
    other = raw.get_data()
    other[0, 4000:4400] += 2.5e-4 * np.sin(2 * np.pi * 3 * raw.times[:400])
    other = rebuild(raw, other)
    with pytest.warns(CleaningWarning, match="times as large at 2[01]"):
        JADE().fit(raw).transform(other)
    cleaner = Wiener().fit(raw)
    after = cleaner.transform(other).get_data()
    before, now = (x[:, 4000:4400].std(axis=1) for x in (other.get_data(), after))
    assert np.all(now < np.maximum(1.2 * before, 2.5 * np.median(truth.std(axis=1))))
    removed = cleaner.patterns_ @ cleaner.get_sources(other)
    np.testing.assert_allclose(removed, other.get_data() - after, atol=1e-12)


@pytest.mark.filterwarnings("ignore::mne_eogclean.CleaningWarning")
@pytest.mark.parametrize(
    ("share", "words"), [(0.5, "lowered .* 75.0%"), (-1, "raised .* 300.0%")]
)
def test_the_log_is_true(share, words, caplog, monkeypatch):
    class Scaled(EOGCleaner):
        def _estimate(self, segment):
            return share * segment.data

    monkeypatch.setattr(mne.utils.logger, "propagate", True)
    with caplog.at_level(logging.INFO):
        clean_eog(scene()[0], Scaled(), verbose=True)
    assert re.search(words, caplog.text)


def test_a_subclass_gets_one_segment_after_another(monkeypatch):
    seen, busy = [], threading.Lock()

    class Watched(Regression):
        def _estimate(self, segment):
            assert busy.acquire(blocking=False)
            seen.append(segment.onset)
            time.sleep(0.002 * (len(seen) % 2))
            busy.release()
            return super()._estimate(segment)

    monkeypatch.setattr(scan, "PIECE_VALUES", 1000)
    clean_eog(scene()[0], Watched(), n_jobs=2)
    assert len(seen) > 10
    assert seen == sorted(seen)


class Subtracts(EOGCleaner):
    def _fit(self, recording):
        (segment,) = recording.sample()
        self.weights_ = segment.data @ np.linalg.pinv(segment.refs)

    def _estimate(self, segment):
        return self.weights_ @ segment.refs


def test_a_forgotten_flag_is_named():
    raw = scene()[0]
    with pytest.raises(ValueError, match="Set _uses_refs = True"):
        clean_eog(raw, Subtracts())
    with pytest.raises(ValueError, match="Set _uses_refs = True"):
        Subtracts().fit(raw).stream()


def test_a_subclass_that_subtracts_a_virtual_reference_warns():
    class Flagged(Subtracts):
        _uses_refs = True

    with pytest.warns(RuntimeWarning, match="Flagged is using virtual VEOG"):
        clean_eog(scene(eog=False)[0], Flagged())


def test_an_estimate_of_the_wrong_shape_is_refused():
    class Short(EOGCleaner):
        def _estimate(self, segment):
            return segment.data[1:]

    with pytest.raises(ValueError, match=rf"shaped like segment.data, \({N_EEG}, "):
        clean_eog(scene()[0], Short())


def test_overlapping_fits_keep_their_own_warnings_and_restore_the_process():
    inside = [threading.Event() for _ in range(3)]
    raw = scene(eog=False)[0]

    class Waits(EOGCleaner):
        _uses_refs = True

        def _fit(self, recording):
            first = self.verbose is None
            inside[not first].set()
            assert inside[2 - first].wait(60)

    def first():
        with pytest.warns(RuntimeWarning, match="is using virtual"):
            Waits().fit(raw)
        inside[2].set()

    with mne.use_log_level("info"), threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = threadpool_info()
        jobs = [pool.submit(first)]
        assert inside[0].wait(60)
        jobs.append(pool.submit(Waits(verbose="error").fit, raw))
        for job in jobs:
            job.result()
        assert mne.utils.logger.level == logging.INFO
        assert threadpool_info() == before

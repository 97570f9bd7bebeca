"""The detector's network and its inputs, against their formulas."""

from importlib import resources

import numpy as np
import pytest
from helpers import rebuild, scene
from numpy.testing import assert_allclose
from scipy import signal

from mne_eogclean.kernels import network
from mne_eogclean.kernels.resampling import values_at
from mne_eogclean.ocular import detector
from mne_eogclean.ocular.eyes import Eyes
from mne_eogclean.ocular.inputs import PAST, inputs_of, with_past
from mne_eogclean.ocular.sample import FRAME
from mne_eogclean.recording import open_recording


@pytest.fixture(scope="module")
def eyes():
    return Eyes.of(open_recording(scene()[0]))


def test_the_weights_are_small_arrays():
    file = resources.files("mne_eogclean.ocular") / "detector.npz"
    assert len(file.read_bytes()) < 1e6
    assert {x.dtype for x in detector.shipped_weights().values()} == {np.dtype("f2")}


@pytest.mark.parametrize("sfreq", [128.0, 250.0, 600.614])
def test_resampling_keeps_slow_waves_and_stops_the_mains(sfreq):
    times, wanted = np.arange(int(4 * sfreq)) / sfreq, np.arange(50, 150) / 50
    x = np.sin(2 * np.pi * np.outer([2, 50, 60], times))
    slow, *mains = values_at(x, sfreq, wanted * sfreq)
    assert_allclose(slow, np.sin(4 * np.pi * wanted), atol=0.02)
    assert np.abs(mains).max() < 0.01


def test_a_frame_holds_the_course_and_what_lies_outside_its_pattern(eyes):
    sample = eyes.sample
    inputs = inputs_of(sample, eyes.patterns[:19], eyes.filters)
    found = inputs.frames(with_past(sample.x), sample.first)[100, 0]
    x = sample.x[:, 100 * FRAME - PAST : 101 * FRAME]
    course = inputs.mixes[0, 0] @ x
    assert_allclose(
        found[:25], (course - course.mean()) / np.hypot(course.std(), 1), 1e-5
    )
    assert_allclose(found[25:30], np.arcsinh(course[PAST:] / 4), 1e-5)
    even = (inputs.scales[:, None] * (x[:, PAST:] - x[:, PAST - FRAME : -FRAME]))[:19]
    axis = (inputs.scales * eyes.patterns[:, 0])[:19, None]
    rest = np.linalg.lstsq(axis, even)[1].mean()
    assert found[-3] == pytest.approx(np.log(rest / inputs.usual[0, 0]) / 2, 1e-4)


def test_the_layers_that_look_back_are_causal_convolutions():
    weights, rng = network.ready(detector.shipped_weights()), np.random.default_rng(0)
    x, traits = rng.normal(size=(40, 1, 54)).astype("f4"), rng.normal(size=(1, 20))

    def dense(name, z):
        return z @ weights[f"{name}.weight"] + weights[f"{name}.bias"]

    h = dense("inputs", x[:, 0]) + dense("offsets", dense("traits", traits).clip(0))
    h = h.clip(0)
    for k, lag in enumerate(network.BACK):
        kernel = np.zeros((2 * lag + 1, h.shape[1], h.shape[1]))
        kernel[::-lag] = weights[f"back.{k}.weight"].reshape(3, *kernel.shape[1:])
        out = signal.fftconvolve(h[..., None], kernel, axes=0)[: len(h)].sum(axis=1)
        h = h + (out + weights[f"back.{k}.bias"]).clip(0)
        h = h + dense("share_back", h) * (k == network.SHARING)
    past = network.Past(weights, traits)
    found = np.concatenate([past(part) for part in np.split(x, [1, 2, 17])])
    assert_allclose(found[:, 0], h, atol=1e-4 * np.abs(h).max())


def test_blocks_give_what_the_whole_does(eyes, monkeypatch):
    monkeypatch.setattr(detector, "_BLOCK", 1)
    found = detector.detect(eyes.sample, eyes.patterns[:19], eyes.filters)
    for blocks, whole in zip(found, eyes.found, strict=True):
        assert_allclose(blocks, whole, atol=1e-4)


def test_order_and_polarity_do_not_matter(eyes):
    raw = scene()[0]
    raw.reorder_channels(raw.ch_names[18::-1] + raw.ch_names[19:])
    other = Eyes.of(open_recording(rebuild(raw, -raw.get_data())))
    assert_allclose(other.found.ocular, eyes.found.ocular, atol=1e-4)
    assert_allclose(other.found.gate, eyes.found.gate, atol=1e-3)
    assert_allclose(other.blinks, eyes.blinks)

"""Whatever pyworld accepts, `world` accepts, with the same shapes."""

import faulthandler
import functools
import multiprocessing
import os
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

import numpy as np
import pytest
import pyworld
import torch
from hypothesis import assume, given
from hypothesis import strategies as st

from torch_yangsaf import world

from ..helpers import voice

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*(negative|nothing of|invalid value)"),
    pytest.mark.skipif(not hasattr(os, "fork"), reason="pyworld runs in a forked process"),
]

RATES = st.sampled_from([4000, 8000, 16000, 16000.5, 22050, 384000])
AS_SAVED = st.sampled_from([lambda x: x, np.array, torch.tensor])
ODD_VALUES = st.sampled_from([0.1, 0, -1e-12, -3, 1e30])
SIZES = st.sampled_from([0, 1, 700, 2000])


@functools.cache
def child():
    return ProcessPoolExecutor(1, multiprocessing.get_context("fork"), faulthandler.disable)


@pytest.fixture(scope="module", autouse=True)
def child_ends():
    yield
    child().shutdown()
    child.cache_clear()


def in_pyworld(name, arguments):
    """In a child process, because pyworld may crash. It then gives `None`."""
    try:
        return child().submit(call_pyworld, name, arguments).result()
    except BrokenProcessPool:
        child.cache_clear()
        return None


def call_pyworld(name, arguments):
    return getattr(pyworld, name)(*arguments)


def both(name, *arguments):
    ours, theirs = getattr(world, name)(*arguments), in_pyworld(name, arguments)
    assume(theirs is not None)
    pairs = zip(ours, theirs, strict=True) if isinstance(theirs, tuple) else [(ours, theirs)]
    for one, other in pairs:
        assert (np.shape(one), np.asarray(one).dtype) == (np.shape(other), np.asarray(other).dtype)
        assert np.isfinite(one).all() or not np.isfinite(other).all()
    return ours, theirs


def samples(size, odd):
    x = voice(0.3, 200.0, 8000).double().numpy()[:size].copy()
    x[-1:] = odd
    return x


@given(
    SIZES,
    ODD_VALUES,
    RATES,
    st.sampled_from([(71, 800), (20, 5000), (200, 200), (500, 499), (3000, 3500)]),
    st.sampled_from([5, 11.61, 1000]),
    AS_SAVED,
)
def test_tracking(size, odd, fs, search, period, saved):
    fs, floor, ceiling, period = (saved(value) for value in (fs, *search, period))
    ours, theirs = both("dio", samples(size, odd), fs, floor, ceiling, 2.0, period)
    assert np.array_equal(ours[1], theirs[1])
    assert world.harvest(samples(size, odd), fs, floor, ceiling, period)[0].shape == theirs[0].shape


@given(
    SIZES.filter(bool),
    ODD_VALUES,
    st.sampled_from([16000, 22050.5]),
    st.lists(st.sampled_from([0, -1, 1, 30, 200, 1500]), min_size=1, max_size=6),
    st.sampled_from([(0, 0.005), (0, 0), (0, 1e-9), (0.1, -0.02), (-1, 0.7)]),
    st.sampled_from([None, 1, 2, 1025, 2**17]),
    AS_SAVED,
)
@pytest.mark.slow
def test_any_contour_and_times(size, odd, fs, f0, timing, fft_size, saved):
    times = timing[0] + timing[1] * np.arange(8.0)
    given = samples(size, odd), np.array(f0, float), times, saved(fs)
    both("stonemask", *given)
    both("cheaptrick", *given, -0.15, saved(50.0))
    both("d4c", *given, saved(0.5), fft_size and saved(fft_size))


@given(RATES, ODD_VALUES, st.integers(2, 4), st.sampled_from([1, 5, 11.61]), AS_SAVED)
@pytest.mark.slow
def test_synthesis_and_codecs(fs, odd, frames, period, saved):
    spectra, f0 = np.full((frames, 513), 0.3), np.linspace(0, 200, frames)
    spectra[1, 7] = odd
    both("synthesize", f0, spectra, spectra, saved(fs), saved(period))
    coded = both("code_spectral_envelope", spectra, saved(fs), saved(30))[1]
    both("decode_spectral_envelope", coded, saved(fs), saved(1024))
    both("get_cheaptrick_fft_size", saved(fs), saved(40.0))
    both("get_cheaptrick_f0_floor", saved(fs), saved(1024))
    if both("get_num_aperiodicities", saved(fs))[1] > 0:
        coded = both("code_aperiodicity", spectra, saved(fs))[1]
        both("decode_aperiodicity", coded, saved(fs), saved(1025))


@pytest.mark.parametrize("fs", [4000, 6000, 384000])
def test_a_rate_that_the_modules_refuse_gives_the_true_f0(fs):
    x = np.sign(np.sin(2 * np.pi * 125 * np.arange(fs // 2) / fs + 0.1))
    f0, envelope, ratios = world.wav2world(x, fs)
    y = world.synthesize(f0, envelope, ratios, fs)
    assert np.median([f0[20:80], world.dio(y, fs)[0][20:80]], 1) == pytest.approx(125, rel=0.002)
    assert y.std() == pytest.approx(x.std(), rel=0.1)


@pytest.mark.parametrize("odd", [np.nan, np.inf])
def test_what_is_not_finite_is_an_error_every_time(odd):
    x, f0, flat, broken = (
        samples(700, odd),
        np.full(3, 100.0),
        np.ones((3, 9)),
        np.full((3, 9), odd),
    )
    calls = [
        *((f, x, 8000) for f in (world.dio, world.harvest, world.wav2world)),
        *(
            (f, x, f0, np.arange(3) / 200, 8000)
            for f in (world.stonemask, world.cheaptrick, world.d4c)
        ),
        *((world.synthesize, f0, *spectra, 8000) for spectra in ((broken, flat), (flat, broken))),
    ]
    for function, *arguments in calls:
        with pytest.raises(ValueError, match="holds NaN or infinity"):
            function(*arguments)


def test_what_pyworld_lets_pass_in_silence_gets_a_warning():
    with pytest.warns(UserWarning, match="no frame is voiced"):
        world.harvest(samples(700, 0), 8000, 3000, 3500)
    with pytest.warns(UserWarning, match="for a log try np.exp"):
        world.synthesize(np.ones(3), -np.ones((3, 9)), np.ones((3, 9)), 16000)

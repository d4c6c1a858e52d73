"""`YANGSAF.stream`."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from recipes.data import audio_files, read_mono, resampled
from recipes.evaluation import streaming
from torch_yangsaf import Analysis, lf_voice

from ..helpers import HOPS, Watch, analyzer, cents, clock, decibels, floats, phrase, voice

RATE, HOP = 16000, 160


def streamed(module, x, sizes=1024, lookahead=0.05):
    stream = module.stream(lookahead)
    parts = [*map(stream.push, x.split(sizes, -1)), stream.flush()]
    fields = (
        None if x[0] is None else torch.cat(x, -1) for x in list(zip(*parts, strict=True))[:5]
    )
    return Analysis(*fields, sum(part.lengths for part in parts))


@given(
    st.sampled_from([160, 256, 5000, *HOPS]),
    st.sampled_from(["center", "same"]),
    st.sampled_from([0, 0.001, 0.02, 0.5]),
    st.lists(st.sampled_from([0, 1, 160, 1024, 3333]), min_size=1, max_size=7).filter(any),
)
def test_each_frame_comes_once_and_when_it_is_due(hop, padding, lookahead, sizes):
    module = analyzer(rate=RATE, hop=hop, padding=padding, aperiodicity=None)
    x, stream, given = phrase(RATE).repeat(2)[: sum(sizes)], module.stream(lookahead), 0
    for number, block in enumerate(x.split(sizes), 1):
        given, received = given + len(stream.push(block).f0), sum(sizes[:number])
        exist = int(received // hop) + (padding == "center") if received else 0
        due = module.frame_times(exist) + lookahead - received / RATE
        assert (due < -1e-9).sum() <= given <= (due < 1e-9).sum()
    assert given + len(stream.flush().f0) == len(module(x).f0)


@pytest.mark.parametrize("padding", ["center", "same"])
@pytest.mark.parametrize(("rate", "hop"), [(16000, 160), (22050, 256), (22050, 100 * math.pi)])
def test_frames_lie_at_their_times_and_do_not_drift(rate, hop, padding):
    module, glide = (
        analyzer(rate=rate, hop=hop, padding=padding),
        lf_voice(150 * 2 ** clock(2, rate), rate, snr=40),
    )
    x = torch.stack([glide, glide / 1000]).float()[:, None]
    out, whole = streamed(module, x, 2999), module(x)
    assert torch.equal(out.lengths, whole.lengths) and out.voiced.all()
    assert cents(out.f0, 150 * 2 ** module.frame_times(out.f0.shape[-1]))[..., 5:-5].max() < 0.5
    assert decibels(out.aperiodicity, whole.aperiodicity).median() < 0.5


@pytest.mark.parametrize("poison", [math.nan, math.inf])
def test_a_bad_sample_spoils_only_the_frames_near_it(poison):
    module, x = analyzer(rate=RATE, hop=HOP), voice(1.0, 200.0, RATE).repeat(2, 1)
    clean = streamed(module, x, 4000)
    x[0, 50 * HOP] = poison
    out = streamed(module, x, 4000)
    for field, before in zip(floats(out), floats(clean), strict=True):
        assert (
            field[0, ..., 47:54].isnan().all()
            and field[0].isnan().sum() == field[0, ..., :7].numel()
        )
        torch.testing.assert_close(field[1], before[1])
    assert (
        torch.equal(out.voiced[0], out.f0[0].isfinite())
        and cents(out.f0, clean.f0)[0, 60:].max() < 0.5
    )


@pytest.mark.parametrize("hum", [60.0, 220.0])
def test_a_long_pause_with_hum_stays_unvoiced_and_holds_f0(hum):
    pause = lf_voice(torch.full((3 * RATE,), hum), RATE) / 1500
    out = streamed(analyzer(rate=RATE, hop=HOP), torch.cat([voice(0.5, 130.0, RATE), pause]), 3200)
    assert out.voiced[:48].all() and not out.voiced[55:].any()
    assert cents(out.f0[55:], 130).max() < 260


@pytest.mark.slow
def test_work_and_memory_stay_flat_on_a_device():
    module = type(analyzer())(RATE, HOP).to("meta")
    stream, costs = module.stream(), []
    for seconds in (1, 3600):
        stream.push(torch.empty(2, seconds * 480 * 33, device="meta"))
        with Watch() as watch:
            assert stream.push(torch.empty(2, 320, device="meta")).f0.is_meta
        costs.append((watch.largest, watch.transfers))
    assert costs[1] == pytest.approx(costs[0], rel=0.1) and costs[0][1] == 0


def test_what_it_cannot_do_gets_one_line():
    stream = analyzer().stream()
    assert stream.push(torch.zeros(2, 0)).aperiodicity.shape == (2, 6, 0)
    for call, said in (
        (lambda: analyzer(voices="main").stream(), "voices='all'"),
        (lambda: analyzer("paper").stream(), "whole recording"),
        (lambda: analyzer().stream(-1), "lookahead must be from 0"),
        (lambda: stream.push(torch.zeros(3, 9)), r"shape \(2, samples\) as before"),
        (lambda: stream.push(torch.zeros(2, 9, dtype=torch.int16)), r"block\.float\(\)"),
        (lambda: stream.push(torch.zeros(2, 9, device="meta")), "block is on meta"),
        (lambda: (stream.flush(), stream.push(torch.zeros(2, 9))), "was flushed"),
    ):
        with pytest.raises((TypeError, ValueError, RuntimeError), match=f"^.*{said}.*$"):
            call()


@pytest.mark.parametrize("corpus", ["keele", "mir1k", "studio"])
def test_it_agrees_with_the_whole_file(data, corpus):
    audios = [resampled(*read_mono(x), RATE)[: 5 * RATE] for x in audio_files(data / corpus)[:10]]
    near, alike = streaming.agreement(audios, 0.05)
    assert near >= 99 and alike >= 97

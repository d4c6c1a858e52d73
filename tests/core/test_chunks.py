"""Cutting rows and time, and what that costs on a device."""

import functools

import pytest
import torch
import torch.nn.functional as F
from hypothesis import given
from hypothesis import strategies as st

from recipes.benchmark.measure import TensorMemory
from torch_yangsaf import YANGSAF, Excitation, Vocoder, VoiceLoss
from torch_yangsaf.comparison.scorer import Scorer
from torch_yangsaf.core.chunks import Footprint, Span, run_stage

from ..helpers import with_budget


class Window(torch.nn.Module):
    """Sums each point's past and future. It also gives each hop's first point, and each index."""

    def __init__(self, footprint):
        super().__init__()
        self.footprint = footprint

    def forward(self, span, x):
        hop, past, future, _ = self.footprint
        sums = F.pad(x, (past, future)).unfold(1, past + future + 1, 1).sum(2)
        return sums, x[:, ::hop], torch.arange(*span).expand_as(x)


@given(
    *(st.integers(low, high) for low, high in [(1, 40), (1, 4), (0, 5), (0, 5), (1, 5)]),
    st.booleans(),
)
def test_chunks_join_without_a_seam(hops, hop, past, future, rows, differentiated):
    stage, length = Window(Footprint(hop, past, future, 1)), 30 * hops * hop
    inputs = (
        Span(7, 7 + length),
        torch.randint(9, (rows, length)).float().requires_grad_(differentiated),
    )
    with with_budget(stage, 20) as calls:
        joined = run_stage(stage, *inputs)
    assert calls["Window"] >= rows and all(map(torch.equal, joined, stage(*inputs)))


@functools.cache
def jobs(rate):
    analyzer, vocoder, source = (kind(rate, rate / 100) for kind in (YANGSAF, Vocoder, Excitation))
    loss, scorer = VoiceLoss(analyzer), Scorer(rate)

    def frames(x, *bins):
        return x.new_empty(1).expand(len(x), *bins, 100 * x.shape[1] // rate + 1)

    bins, bands = vocoder.options.n_fft // 2 + 1, len(source.options.band_edges) + 1
    return {
        "default": analyzer,
        "main": YANGSAF(rate, rate / 100, voices="main", aperiodicity="spectrum"),
        "paper": YANGSAF.paper(rate, rate / 100),
        "maps": analyzer.maps,
        "analyze": vocoder,
        "synthesize": lambda x: vocoder.synthesize(frames(x), frames(x, bins), frames(x, bins)),
        "modify": vocoder.modify,
        "excitation": lambda x: source(frames(x), frames(x, bands)),
        "sines": lambda x: source.sines(frames(x)),
        "loss": lambda x: loss(x, x),
        "metrics": lambda x: scorer(x, x),
    }


JOBS = ["default", "main", "paper", "maps", "loss", "metrics"]
JOBS += ["analyze", "synthesize", "modify", "excitation", "sines"]


@pytest.mark.parametrize(
    ("name", "rate", "rows"), [*((name, 24000, 300) for name in JOBS), ("paper", 8000, 950)]
)
@pytest.mark.slow
def test_a_device_takes_a_large_batch_in_pieces(name, rate, rows):
    x = torch.empty(rows, rate, device="meta")
    with TensorMemory() as memory:
        jobs(rate)[name](x)
    assert 1e8 < memory.peak < 2e9 and memory.largest < 6e8

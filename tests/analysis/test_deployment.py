"""Exported, compiled, on other devices, under other defaults, and at any hop."""

import collections
import io
import sys
import warnings

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.export import Dim

from torch_yangsaf import YANGSAF, Analysis, AperiodicityLoss, PitchLoss, Vocoder, lf_voice
from torch_yangsaf.cli import main

from ..helpers import (
    HOP,
    HOPS,
    METHODS,
    RATE,
    Watch,
    analyzer,
    cents,
    clock,
    decibels,
    errors,
    floats,
    phrase,
    voice,
)

# What MPS lacks, or CUDA has no deterministic form of, in some torch from 2.4 on.
UNPORTABLE = "cummin cummax cumprod upsample_ replication_pad reflection_pad median "
UNPORTABLE += "sinc max_pool3d adaptive_ scatter_reduce index_reduce logcumsumexp put_"


def batches():
    """One and three rows, short and long, with silence."""
    yield voice(0.1, 200.0, 16000)[None]
    long = phrase(16000).repeat(4)
    yield torch.stack([long, long.flip(0), 0 * long])


def assert_agrees(found, expected):
    assert all(field.isfinite().all() for field in floats(found))
    assert cents(found.f0, expected.f0)[expected.voiced].quantile(0.99) < 0.2
    torch.testing.assert_close(found.voicing, expected.voicing, atol=0.01, rtol=0)
    assert decibels(found.aperiodicity, expected.aperiodicity).quantile(0.99) < 0.3


@pytest.mark.filterwarnings("error:No complete tensor")
@pytest.mark.slow
def test_an_exported_program_takes_any_batch_and_length_after_saving():
    module, buffer = analyzer(rate=16000, hop=160), io.BytesIO()
    free = ({0: Dim("batch"), 1: Dim("time", min=1600, max=2**24)},)
    torch.export.save(
        torch.export.export(module, (torch.randn(2, 8000),), dynamic_shapes=free), buffer
    )
    buffer.seek(0)
    program = torch.export.load(buffer).module()
    for x in batches():
        assert_agrees(program(x), module(x))


@pytest.mark.slow
def test_the_onnx_model_takes_any_batch_and_length(tmp_path):
    import onnx
    import onnxruntime

    flags = "--sample-rate 16000 --hop-length 220.5 --silence-db -70 --voices main"
    assert main(["export", "-o", str(tmp_path / "model.onnx"), *flags.split()]) == 0
    (path,) = tmp_path.iterdir()
    assert b"site-packages" not in path.read_bytes()
    kinds = {node.op_type for node in onnx.load(path).graph.node}
    assert {"Conv", "GridSample"} <= kinds and "DFT" not in kinds
    session, module = (
        onnxruntime.InferenceSession(path),
        analyzer(rate=16000, hop=220.5, silence_db=-70, voices="main"),
    )
    for x in batches():
        fields = session.run(list(Analysis._fields[:5]), {"waveform": x.numpy()})
        assert_agrees(Analysis(*map(torch.from_numpy, fields), None), module(x))
    from torch_yangsaf.cli import export  # it needs the `onnx` extra, which the quick tests lack

    with pytest.raises(export.MismatchError):
        export.largest_error(path.read_bytes(), analyzer(rate=16000, hop=220.5, padding="same"))


@pytest.mark.slow
def test_an_onnx_graph_from_a_device_is_the_same_as_from_the_cpu():
    class Noise(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.analyzer = YANGSAF(16000, 160, refinement=())

        def forward(self, waveform, f0):
            return self.analyzer(waveform, f0=f0).aperiodicity

    def operators(device):
        inputs = torch.zeros(2, 1600, device=device), torch.zeros(2, 11, device=device)
        program = torch.onnx.export(Noise().to(device).eval(), inputs, optimize=False)
        return collections.Counter(node.op_type for node in program.model.graph)

    on_cpu, on_device = operators("cpu"), operators("meta")
    assert "DFT" not in on_device and on_device["MatMul"] == on_cpu["MatMul"] > 0


def test_export_without_its_packages_says_what_to_install(tmp_path, monkeypatch, capsys):
    monkeypatch.delitem(sys.modules, "torch_yangsaf.cli.export", raising=False)
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    assert main(["export", "-o", str(tmp_path / "model.onnx"), "--sample-rate", "16000"]) == 2
    assert "pip install onnx" in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_dynamic_compilation_makes_one_graph_for_all_lengths():
    graphs = []

    def count(graph, _):
        graphs.append(graph)
        return graph.forward

    torch.compiler.reset()
    compiled = torch.compile(YANGSAF(RATE, HOP), backend=count, dynamic=True, fullgraph=True)
    for rows, size in zip((2, 3, 5, 2) * 3, range(3001, 23000, 1777), strict=True):
        x = phrase()[:size].repeat(rows, 1)
        assert_agrees(compiled(x), analyzer()(x))
    assert len(graphs) == 1


@given(st.sampled_from(HOPS), st.sampled_from(["center", "same"]), st.integers(1, 3000))
def test_any_hop_counts_its_frames(hop, padding, size):
    out = analyzer(hop=hop, padding=padding)(
        torch.randn(2, size + 5), torch.tensor([size, size + 5])
    )
    assert out.lengths.tolist() == [int(n // hop) + (padding == "center") for n in (size, size + 5)]
    assert out.f0.shape[1] == out.aperiodicity.shape[2] == out.lengths[1]


@pytest.mark.parametrize("padding", ["center", "same"])
@pytest.mark.parametrize("hop", HOPS[:3])
def test_fractional_frames_lie_at_their_times(hop, padding):
    glide = lf_voice(200 * 2 ** clock(1), RATE)
    assert errors(analyzer(hop=hop, padding=padding), glide, lambda t: 200 * 2**t).max() < 0.1


@pytest.mark.parametrize("extra", [-1, 1])
def test_a_contour_one_frame_short_or_long_is_taken(extra):
    frames = RATE // HOP + 1
    exact, off = (analyzer()(voice(), f0=torch.full((n,), 121.0)) for n in (frames, frames + extra))
    assert all(map(torch.equal, floats(exact), floats(off)))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float64])
@pytest.mark.parametrize("when", ["built", "called"])
def test_the_default_dtype_changes_nothing(dtype, when):
    def build():
        module = YANGSAF(RATE, 220.5, silence_db=-80)
        return module, YANGSAF.paper(RATE, HOP), PitchLoss(module), Vocoder(RATE, HOP)

    def call(default, paper, loss, vocoder):
        f0, _, *spectra, _ = vocoder.analyze(x)
        copy = vocoder.synthesize(f0, *spectra, generator=torch.Generator().manual_seed(0))
        return [
            *floats(default(x)),
            *floats(paper(x, f0=f0)),
            *floats(paper(x)),
            loss(x, x.flip(0)),
            copy,
        ]

    x, modules = phrase(), build()
    expected = call(*modules)
    torch.set_default_dtype(dtype)
    try:
        modules = build() if when == "built" else modules
        found = call(*modules)
    finally:
        torch.set_default_dtype(torch.float32)
    for one, other in zip(found, expected, strict=True):
        assert one.dtype == torch.float32 and torch.equal(one, other)


JOBS = ["default", "paper", PitchLoss, AperiodicityLoss, Vocoder]


def build_job(job):
    """A new module, as a function from a waveform to a number."""
    if job is Vocoder:
        vocoder = Vocoder(RATE, HOP)
        return lambda x: vocoder.synthesize((out := vocoder(x)).f0, *out[2:4]).sum()
    module = (YANGSAF.paper if job == "paper" else YANGSAF)(RATE, HOP)
    if job in METHODS:
        return lambda x: sum(field.sum() for field in floats(module(x)))
    loss = job(module)
    return lambda x: loss(x, x.flip(0))


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.slow
def test_constants_go_to_the_inputs_device_once(job):
    run, x = build_job(job), torch.empty(2, 8192, device="meta")
    with Watch() as first:
        assert run(x).is_meta
    with Watch() as second:
        run(x)
    assert first.transfers > 20 and second.transfers == 0


@pytest.mark.parametrize("job", JOBS)
def test_forward_and_backward_use_portable_deterministic_operators(job):
    run, x = build_job(job), torch.stack([voice(0.4), voice(0.4, 200.0)]).requires_grad_()
    torch.use_deterministic_algorithms(True)
    try:
        with Watch() as watch:
            run(x).backward()
    finally:
        torch.use_deterministic_algorithms(False)
    assert x.grad.isfinite().all() and x.grad.any()
    assert not [name for name in watch.names if name.startswith(tuple(UNPORTABLE.split()))]


def test_without_onednn_the_result_is_the_same_and_nnpack_is_avoided():
    x = torch.stack([voice(0.3, 100.0 + 10 * row) for row in range(16)])
    with torch.backends.mkldnn.flags(enabled=False), torch.profiler.profile() as profile:
        out = analyzer()(x)
    assert_agrees(out, analyzer()(x))
    assert not [event.key for event in profile.key_averages() if "nnpack_spatial" in event.key]


@pytest.mark.parametrize("method", METHODS)
def test_many_short_rows_take_flat_memory(method):
    with Watch() as watch:
        analyzer(method, aperiodicity="bands" if method == "default" else None)(torch.randn(600, 9))
    assert watch.largest < 2e7
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        analyzer(method)(torch.randn(2, 600))

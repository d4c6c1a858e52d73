"""The vocoder and the excitation, compiled and exported."""

import pytest
import torch
from torch.export import Dim

from torch_yangsaf import Excitation, Vocoder, fill_unvoiced

from ..helpers import voice

RATE, BINS = 8000, 257
SHAPES = ((2, 30), (3, 77), (5, 12))


class Decoder(torch.nn.Module):
    def __init__(self, hop=80, padding="center"):
        super().__init__()
        self.vocoder = Vocoder(RATE, hop, padding=padding)

    def forward(self, f0, envelope, aperiodicity):
        return self.vocoder.synthesize(f0, envelope, aperiodicity)


def parameters(rows, frames, ratio=0.3):
    f0 = torch.linspace(120, 200, frames) * (1 + torch.arange(rows)[:, None] / 4)
    power = 1e-3 * torch.exp(-torch.arange(BINS)[:, None] / 60 + torch.rand(rows, 1, frames))
    return f0, power, torch.full_like(power, ratio)


def free_axes():
    """Of :func:`parameters`. It is no constant, because the oldest torch lacks ``DYNAMIC``."""
    return {0: Dim.DYNAMIC, 1: Dim.DYNAMIC}, *[{0: Dim.DYNAMIC, 2: Dim.DYNAMIC}] * 2


def seeded(function, inputs):
    torch.manual_seed(1)
    return function(*inputs)


def in_onnx_runtime(module, example, free=None):
    import onnxruntime

    program = torch.onnx.export(module.eval(), example, dynamic_shapes=free, verbose=False)
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())

    def run(*inputs):
        named = {i.name: x.numpy() for i, x in zip(session.get_inputs(), inputs, strict=True)}
        return [torch.from_numpy(x) for x in session.run(None, named)]

    return run


class Source(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.source = Excitation(RATE, 110.25, padding="same")

    def forward(self, f0, aperiodicity):
        filled = fill_unvoiced(f0)
        return self.source(filled, aperiodicity), self.source(filled), self.source.sines(f0, 3)


def gapped(rows, frames, ratio=0.3):
    f0 = parameters(rows, frames)[0] * (torch.arange(frames) % 9 > 1)
    return f0, torch.full((rows, 3, frames), ratio)


@pytest.mark.parametrize(("build", "example"), [(Decoder, parameters), (Source, gapped)])
@pytest.mark.slow
def test_compiled_synthesis_is_one_graph_for_all_shapes(build, example):
    module, graphs = build(), []

    def count(graph, _):
        graphs.append(graph)
        return graph.forward

    torch.compiler.reset()
    compiled = torch.compile(module, backend=count, dynamic=True, fullgraph=True)
    for inputs in (example(*shape) for shape in SHAPES):
        torch.testing.assert_close(seeded(compiled, inputs), seeded(module, inputs))
    assert len(graphs) == 1


@pytest.mark.slow
def test_modify_compiles_as_one_graph():
    vocoder, x = Vocoder(RATE, 80), voice(0.3, 200.0, RATE).repeat(2, 1)
    inputs = x, torch.tensor([2.0, -3.0]), 1.1, 0.8, torch.tensor([2400, 1500])
    compiled = torch.compile(vocoder.modify, backend="eager", fullgraph=True)
    found, expected = seeded(compiled, inputs), seeded(vocoder.modify, inputs)
    assert (found - expected).norm() < 0.01 * expected.norm()


@pytest.mark.slow
def test_an_onnx_source_takes_any_batch_and_frames():
    module = Source()
    run = in_onnx_runtime(module, gapped(2, 40), free_axes()[:2])
    for shape in ((1, 200), *SHAPES):
        pulses = gapped(*shape, ratio=0.0)
        for found, expected in zip(run(*pulses), module(*pulses), strict=True):
            assert (found - expected).norm() < 2e-3 * expected.norm()
        assert float(run(*gapped(*shape, ratio=1.0))[0].std()) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(("hop", "padding"), [(80, "center"), (110.25, "same")])
@pytest.mark.slow
def test_an_exported_decoder_takes_any_batch_and_frames(hop, padding):
    module = Decoder(hop, padding)
    program = torch.export.export(module, parameters(2, 40), dynamic_shapes=free_axes()).module()
    for inputs in (parameters(*shape) for shape in SHAPES):
        torch.testing.assert_close(seeded(program, inputs), seeded(module, inputs))


@pytest.mark.slow
def test_an_onnx_decoder_takes_any_batch_and_frames_and_silence():
    module = Decoder()
    run = in_onnx_runtime(module, parameters(2, 40), free_axes())
    for shape in ((1, 200), *SHAPES):
        pulses, noise = parameters(*shape, ratio=0.0), parameters(*shape, ratio=1.0)
        expected = module(*pulses)
        assert (run(*pulses)[0] - expected).norm() < 2e-3 * expected.norm()
        assert float(run(*noise)[0].std()) == pytest.approx(float(module(*noise).std()), rel=0.1)
    f0, power, ratio = parameters(2, 30)
    assert run(0 * f0, 0 * power, ratio)[0].abs().max() < 1e-12


@pytest.mark.slow
def test_onnx_analysis_of_silence_is_finite():
    class Encoder(Vocoder):
        def forward(self, waveform, f0):
            return self.analyze(waveform, f0=f0)[2:4]

    # With a contour given, because the analyser's own test covers the tracker on silence.
    module, x = Encoder(RATE, 80), torch.stack([voice(0.3, 200.0, RATE), torch.zeros(2400)])
    f0 = torch.tensor([[200.0], [0.0]]).repeat(1, 31)
    for found, expected in zip(in_onnx_runtime(module, (x, f0))(x, f0), module(x, f0), strict=True):
        assert found.isfinite().all() and (found[0] / expected[0]).log().abs().quantile(0.9) < 0.02

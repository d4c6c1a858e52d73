"""The analyser as one ONNX file, checked against the module."""

import contextlib
import json
import logging
import math
import warnings
from typing import Any

import numpy as np
import onnxruntime
import onnxscript
import torch
from torch import Tensor, nn

from ..analyzer import YANGSAF
from ..dsp.constants import device_of
from ..glottal_source import lf_voice
from ..version import __version__

# Rows and seconds of the check. Neither is the example's, so a pinned axis fails it.
CHECKS = ((1, 0.1), (3, 2.3))
# Cents at the 99th percentile of voiced frames; and the same of voicing and aperiodicity.
F0_TOLERANCE, SHARE_TOLERANCE = 0.2, 0.02
op: Any = onnxscript.opset18
# Plainer forms than the exporter's own, which ONNX Runtime takes in half the time.
TRANSLATIONS: Any = {
    torch.ops.aten.lerp.Tensor: lambda x, end, weight: op.Add(x, op.Mul(op.Sub(end, x), weight)),
    torch.ops.aten.exp2.default: lambda x: op.Exp(op.Mul(x, op.CastLike(math.log(2), x))),
}


class MismatchError(Exception):
    """The exported model does not compute what the module does."""


class _Outputs(nn.Module):
    def __init__(self, analyzer: YANGSAF) -> None:
        super().__init__()
        self.analyzer = analyzer
        self.names = ["f0", "voiced", "voicing", "f0_std"]
        self.names += ["aperiodicity"] if analyzer.options.aperiodicity else []

    def forward(self, waveform: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.analyzer(waveform)[: len(self.names)])


def to_onnx(analyzer: YANGSAF) -> bytes:
    outputs = _Outputs(analyzer).eval()
    example = torch.zeros(2, max(analyzer.sample_rate, math.ceil(8 * analyzer.hop_length)))
    example = example.to(device_of(analyzer))
    with warnings.catch_warnings(), contextlib.ExitStack() as restore:
        # The exporter warns about its own insides, which no user can act on.
        warnings.simplefilter("ignore")
        logging.disable(logging.WARNING)
        restore.callback(logging.disable, logging.NOTSET)
        program = torch.onnx.export(
            outputs,
            (example,),
            input_names=["waveform"],
            output_names=outputs.names,
            dynamic_shapes=({0: "batch", 1: "time"},),
            custom_translation_table=TRANSLATIONS,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    model = program.model_proto
    for node in model.graph.node:
        del node.metadata_props[:]  # stack traces, with this machine's paths
    settings = vars(analyzer.options) | {"release": __version__}
    model.metadata_props.add(key="torch_yangsaf", value=json.dumps(settings))
    return bytes(model.SerializeToString())


def _test_batch(analyzer: YANGSAF, rows: int, seconds: float) -> Tensor:
    """Voices with vibrato in the middle of the search range; the third row is silent."""
    options = analyzer.options
    time = torch.arange(max(round(seconds * options.sample_rate), math.ceil(options.hop_length)))
    vibrato = torch.sin(2 * math.pi * 6 * time.double() / options.sample_rate) / 24
    f0 = math.sqrt(options.f0_min * options.f0_max) * 2**vibrato
    batch = lf_voice(torch.stack([f0, 0.95 * f0, 0 * f0])[:rows], options.sample_rate, snr=30)
    return batch.float() / 2


def largest_error(model: bytes, analyzer: YANGSAF) -> float:
    """In cents, over the checks. Raises :class:`MismatchError` if anything is too far off."""
    session = onnxruntime.InferenceSession(model, providers=["CPUExecutionProvider"])
    names, cents = [output.name for output in session.get_outputs()], [np.zeros(1)]
    for rows, seconds in CHECKS:
        waveform = _test_batch(analyzer, rows, seconds)
        found = dict(zip(names, session.run(names, {"waveform": waveform.numpy()}), strict=True))
        wanted = {name: x.numpy() for name, x in zip(names, analyzer(waveform), strict=False)}
        for name in names:
            if found[name].shape != wanted[name].shape or not np.isfinite(found[name]).all():
                raise MismatchError(f"its {name} is not finite, or has the wrong shape")
        for name in {"voicing", "aperiodicity"} & set(names):
            if np.percentile(np.abs(found[name] - wanted[name]), 99) > SHARE_TOLERANCE:
                raise MismatchError(f"its {name} is off by more than {SHARE_TOLERANCE}")
        cents.append(np.abs(1200 * np.log2(found["f0"] / wanted["f0"]))[wanted["voiced"]])
    error = float(np.percentile(np.concatenate(cents), 99))
    if error > F0_TOLERANCE:
        raise MismatchError(f"its f0 is off by {error:.2f} cents")
    return error

"""The small fitted network that weighs the evidence for F0 and for voicing."""

from __future__ import annotations  # torch 2.4 cannot trace an inner function's annotations

import json
from collections.abc import Mapping
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.module import ConstantModule
from .evidence import BINS_PER_CHANNEL, LEVEL_EDGES, MAP_COUNT, Evidence
from .grid import CHANNELS_PER_OCTAVE, log_frequencies, to_log

WEIGHTS_FILE = Path(__file__).with_name("combiner.json")
# Frames to either side in which the loudest frame is sought: 50 ms and 2 s.
NEAR, FAR = 5, 200
# Natural-log power under a reference beyond which all levels look alike (52 dB).
LEVEL_RANGE = 12.0
WIDTH = 16
_BANDS = len(LEVEL_EDGES) - 1
# Each layer's weights; grid layers are (out, in, frames, channels). Each also has a bias.
LAYER_SHAPES = {
    "maps": (WIDTH, MAP_COUNT),
    "position": (WIDTH, 2),
    "frame": (WIDTH, _BANDS + 1),
    "local": (WIDTH, WIDTH, 3, 3),
    "octave": (WIDTH, WIDTH, 1, 3),
    "rivals": (WIDTH, WIDTH, 1, 1),
    "wide": (WIDTH, WIDTH, 3, 1),
    "score": (BINS_PER_CHANNEL, WIDTH),
    "summary": (32, 2 * WIDTH + _BANDS + 3),
    "onset": (WIDTH, 32, 5),
    "stretch": (WIDTH, WIDTH, 3),
    "voicing": (1, WIDTH),
}


def _larger(new: Tensor, old: Tensor) -> Tensor:
    """``max(new, old)``, overwriting ``new``: a residual layer with a ReLU, in one pass."""
    if new.requires_grad:  # the maximum's own backward pass is five times slower
        return new.sub_(old).relu_() + old
    return new.clamp_min_(old)


def combine(
    weights: Mapping[str, Tensor], evidence: Evidence, position: Tensor, valid: Tensor
) -> tuple[Tensor, Tensor]:
    """The network as a function of its weights, for the fit and for the analyser.

    Args:
        position: ``(channels, 2)`` from :func:`channel_positions`.
        valid: ``(batch, frames)``, 1 inside the row and 0 past its end.

    Returns:
        Probabilities ``(batch, frames, bins)`` of F0 and logits ``(batch, frames)`` of voicing.
    """

    def layer(name: str) -> tuple[Tensor, Tensor]:
        return weights[name], weights[f"{name}_bias"]

    outside = valid == 0
    total = evidence.levels.logsumexp(-1).masked_fill(outside, -1e3).unsqueeze(1)
    loudest = [F.max_pool1d(total, 2 * reach + 1, 1, reach) for reach in (NEAR, FAR)]
    relative = (total - torch.cat(loudest, 1)).transpose(1, 2)
    levels = torch.cat([evidence.levels.log_softmax(-1), relative], -1)
    levels = levels.clamp_min(-LEVEL_RANGE) * 0.3

    # Every layer that looks along time reads zeros past the row's end, as it
    # would without padding. The far level is kept from F0, so crops agree on it.
    mask = valid[:, None, :, None]
    weight, bias = layer("maps")
    hidden = (evidence.maps.flatten(0, 2) @ weight.T).view(*valid.shape, -1, WIDTH)
    by_channel = F.linear(position, *layer("position")) + bias
    by_frame = F.linear(levels.flatten(0, 1)[:, :-1], *layer("frame")).view(*valid.shape, 1, WIDTH)
    # Autograd copies a view whenever it changes in place, so there the first sum is a new tensor.
    hidden = hidden + by_channel if hidden.requires_grad else hidden.add_(by_channel)
    hidden += by_frame.masked_fill(outside[..., None, None], -torch.inf)
    hidden = hidden.relu_().permute(0, 3, 1, 2)
    hidden = _larger(F.conv2d(hidden, *layer("local"), 1, 1), hidden)
    rivals = F.conv2d(F.max_pool2d(hidden, (1, len(position))), *layer("rivals"))
    octave = (1, CHANNELS_PER_OCTAVE)
    contest = F.conv2d(hidden, *layer("octave"), 1, (0, CHANNELS_PER_OCTAVE), octave)
    hidden = _larger(contest.add_(rivals), hidden).mul_(mask)
    hidden = _larger(F.conv2d(hidden, *layer("wide"), 1, (2, 0), (2, 1)), hidden)
    hidden = hidden.permute(0, 2, 3, 1)
    # Transposed, because a product with two columns is three times slower than with two rows.
    weight, bias = layer("score")
    scores = torch.addmm(bias.unsqueeze(1), weight, hidden.reshape(-1, WIDTH).T).unbind()
    probability = torch.stack(scores, -1).view(*valid.shape, -1).softmax(-1)

    lower, upper = probability.unflatten(-1, (1, -1, BINS_PER_CHANNEL)).unbind(-1)
    winner = ((lower + upper) @ hidden).squeeze(2)
    focus = probability.square().sum(-1, keepdim=True).log()
    summary = torch.cat([winner, rivals.squeeze(3).transpose(1, 2), focus, levels], -1)
    mask = valid.unsqueeze(1)
    voicing = F.linear(summary, *layer("summary")).relu_().transpose(1, 2) * mask
    voicing = F.conv1d(voicing, *layer("onset"), 1, 2).relu_() * mask
    voicing = _larger(F.conv1d(voicing, *layer("stretch"), 1, 4, 4), voicing)
    weight, bias = layer("voicing")
    return probability, F.conv1d(voicing, weight.unsqueeze(2), bias).squeeze(1)


def channel_positions(octaves: range) -> Tensor:
    """Each channel's log frequency around 221 Hz and its square, ``(channels, 2)``."""
    position = log_frequencies(octaves) - to_log(221.4)
    return torch.stack([position, position**2 / 2], -1).float()


class Combiner(ConstantModule):
    """:func:`combine` with the weights that ``recipes.combiner`` fitted."""

    position: Tensor

    def __init__(self, octaves: range) -> None:
        super().__init__()
        stored = json.loads(WEIGHTS_FILE.read_text(encoding="ascii"))
        self.names = list(stored)
        for name, values in stored.items():
            weight = torch.tensor(values, dtype=torch.float32).view(LAYER_SHAPES.get(name, (-1,)))
            if weight.dim() == 4:
                weight = weight.contiguous(memory_format=torch.channels_last)
            self.constant(f"weight_{name}", weight)
        self.constant("position", channel_positions(octaves))

    def forward(self, evidence: Evidence, valid: Tensor) -> tuple[Tensor, Tensor]:
        """See :func:`combine`."""
        weights = {name: getattr(self, f"weight_{name}").to(valid) for name in self.names}
        return combine(weights, evidence, self.position.to(valid), valid)

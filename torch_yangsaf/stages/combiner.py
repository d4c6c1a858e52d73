"""The small fitted network that weighs the evidence for F0 and for voicing."""

import json
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..dsp.extremes import running_maximum
from ..dsp.frozen import freeze
from ..dsp.module import Constant, ConstantModule
from .evidence import BINS_PER_CHANNEL, LEVEL_EDGES, MAP_COUNT, Evidence
from .grid import CHANNELS_PER_OCTAVE, log_frequencies, to_log

WEIGHTS_FILE = Path(__file__).with_name("combiner.json")
# Frames to either side in which the loudest frame is sought: 50 ms and 2 s.
NEAR, FAR = 5, 200
# Natural-log power under a reference beyond which all levels look alike (52 dB).
LEVEL_RANGE = 12.0
WIDTH = 16
_BANDS = len(LEVEL_EDGES) - 1


class Combiner(ConstantModule):
    """From evidence to a probability for each F0, and to voicing.

    Attributes:
        context: frames to either side that a result depends on.
    """

    context = FAR + 9

    def __init__(self, octaves: range) -> None:
        super().__init__()
        place = (log_frequencies(octaves) - to_log(221.4)).cpu()
        self.places = Constant(torch.stack([place, place**2 / 2], -1))
        octave = CHANNELS_PER_OCTAVE
        self.maps = nn.Linear(MAP_COUNT, WIDTH)
        self.position = nn.Linear(2, WIDTH)
        self.frame = nn.Linear(_BANDS + 1, WIDTH)
        self.local = nn.Conv2d(WIDTH, WIDTH, 3, padding=1)
        self.octave = nn.Conv2d(WIDTH, WIDTH, (1, 3), 1, (0, octave), (1, octave))
        self.rivals = nn.Conv2d(WIDTH, WIDTH, 1)
        self.wide = nn.Conv2d(WIDTH, WIDTH, (3, 1), 1, (2, 0), (2, 1))
        self.score = nn.Linear(WIDTH, BINS_PER_CHANNEL)
        self.summary = nn.Linear(2 * WIDTH + _BANDS + 3, 32)
        self.onset = nn.Conv1d(32, WIDTH, 5, padding=2)
        self.stretch = nn.Conv1d(WIDTH, WIDTH, 3, padding=4, dilation=4)
        self.voicing = nn.Linear(WIDTH, 1)

    def forward(self, evidence: Evidence, valid: Tensor) -> tuple[Tensor, Tensor]:
        """Probabilities ``(batch, frames, bins)`` of F0 and logits ``(batch, frames)`` of voicing.

        ``valid`` ``(batch, frames)`` is 1 inside the row and 0 past its end.
        """
        levels = _relative_levels(evidence.levels, valid)
        mask = valid[:, None, :, None]
        hidden = self.maps(evidence.maps) + self.position(self.places.like(valid))
        hidden = (hidden + self.frame(levels[..., :-1]).unsqueeze(2)).relu()
        hidden = hidden.permute(0, 3, 1, 2) * mask
        hidden = torch.maximum(self.local(hidden), hidden)
        rivals = self.rivals(F.max_pool2d(hidden, (1, hidden.shape[3])))
        hidden = torch.maximum(self.octave(hidden) + rivals, hidden) * mask
        hidden = torch.maximum(self.wide(hidden), hidden).permute(0, 2, 3, 1)
        probability = self.score(hidden).flatten(2).softmax(-1)

        by_channel = probability[..., ::2] + probability[..., 1::2]
        winner = (by_channel.unsqueeze(2) @ hidden).squeeze(2)
        focus = probability.square().sum(-1, keepdim=True).log()
        summary = torch.cat([winner, rivals.squeeze(3).mT, focus, levels], -1)
        voicing = self.summary(summary).relu().mT * valid.unsqueeze(1)
        voicing = self.onset(voicing).relu() * valid.unsqueeze(1)
        voicing = torch.maximum(self.stretch(voicing), voicing)
        return probability, self.voicing(voicing.mT).squeeze(2)


def _relative_levels(levels: Tensor, valid: Tensor) -> Tensor:
    total = levels.logsumexp(-1).masked_fill(valid == 0, -1e3).unsqueeze(1)
    loudest = [running_maximum(total, reach) for reach in (NEAR, FAR)]
    relative = torch.cat([levels.log_softmax(-1), (total - torch.cat(loudest, 1)).mT], -1)
    return relative.clamp_min(-LEVEL_RANGE) * 0.3


def fitted_combiner(octaves: range) -> Combiner:
    """With the weights that ``recipes.combiner`` wrote, frozen."""
    with torch.random.fork_rng(devices=[]):
        combiner = Combiner(octaves)
    stored = json.loads(WEIGHTS_FILE.read_text(encoding="ascii"))
    weights = {k: torch.tensor(stored[k]).view(v.shape) for k, v in combiner.state_dict().items()}
    combiner.load_state_dict(weights, assign=True)
    freeze(combiner)
    return combiner

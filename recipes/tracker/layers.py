"""The size of each of the network's layers. The package takes them from its weights."""

from torch_yangsaf.core.units import SUBFRAMES
from torch_yangsaf.tracking import main_voice, network
from torch_yangsaf.tracking.evidence.harmonics import BINS_PER_CHANNEL
from torch_yangsaf.tracking.evidence.levels import AROUND_COUNT, FAR_COUNT, NEAR_COUNT
from torch_yangsaf.tracking.evidence.maps import MAP_COUNT
from torch_yangsaf.tracking.evidence.subframe_levels import ONSET_COUNT

# Features of a candidate, of a frame, of a frame among the levels around it, and in its phrase.
WIDTH, FRAME_WIDTH, SETTING_WIDTH, MAIN_WIDTH = 16, 40, 64, 36
SUMMARY_COUNT = 2 * WIDTH + NEAR_COUNT + ONSET_COUNT + 3


def _voicing(
    name: str, features: int, width: int, dilations: tuple[int, ...]
) -> dict[str, tuple[int, ...]]:
    spans = {f"{name}_{dilation}": (width, width, 3) for dilation in dilations}
    return {f"{name}_summary": (width, features), **spans, f"{name}_logit": (SUBFRAMES, width)}


# Of each layer's weight: outputs, inputs, and the sizes of a kernel.
SHAPES = {
    "maps": (WIDTH, MAP_COUNT),
    "position": (WIDTH, 2),
    "levels": (WIDTH, NEAR_COUNT),
    "local": (WIDTH, WIDTH, 3, 3),
    "octave": (WIDTH, WIDTH, 1, 3),
    "rivals": (WIDTH, WIDTH),
    "score": (2 * BINS_PER_CHANNEL, WIDTH),
    **_voicing("voicing", SUMMARY_COUNT, FRAME_WIDTH, network.DILATIONS),
    "setting": (SETTING_WIDTH, FRAME_WIDTH + AROUND_COUNT),
    "correction": (SUBFRAMES, SETTING_WIDTH),
    "trust": (3, FRAME_WIDTH + FAR_COUNT),
    **_voicing("main", FRAME_WIDTH + WIDTH + FAR_COUNT + 7, MAIN_WIDTH, main_voice.DILATIONS),
}

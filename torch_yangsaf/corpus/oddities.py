"""What makes a recording worth a look, judged from its features alone."""

import math
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core.contour import OUTSIDE_STD
from ..core.results import Analysis
from .features import Features

# Seconds: of a whole recording, of its voice, and of one outside the search range.
SHORTEST, LEAST_VOICE, LEAST_OUTSIDE = 0.25, 0.05, 0.15
# Under this share of voiced frames, they are likely to be mistakes in noise.
LEAST_VOICED_SHARE = 0.02
# A pitch is far from its folder's by this many semitones and robust standard deviations of the
# files' medians. So many files must tell what the folder's is.
FAR, FAR_DEVIATIONS, LEAST_FILES = 6.0, 4.0, 3
# If more than two files and this share of a folder lie far to one side, it holds several speakers.
MOST_FAR = 0.1
# Octaves from one voiced frame to the next that make a jump.
JUMP = 0.7
# Jumps are many from this count, if they also come so often in a second of voice.
MANY_JUMPS, JUMP_RATE = 4, 1.5
# Octaves from an end of the search range, and the share of voiced frames that may lie there.
AT_THE_END, MOST_AT_THE_END = 1 / 24, 0.1
# Cents. A median f0_std is large from the first on, or from the second if that is so many times
# its folder's. Clean speech stays under 9, and singing under 3.
LARGE_STD, LEAST_LARGE_STD, LARGE_STD_RATIO = 12.0, 1.5, 5.0


class Measures(NamedTuple):
    """Of one recording. Without a voiced frame, the last three are NaN."""

    seconds: float
    voiced_share: float
    octave_jumps: int
    seconds_outside: float
    f0_median: float
    at_range_end: float
    median_f0_std: float


def outside_frames(analysis: Analysis) -> int:
    """The default marks a voice outside its range by an ``f0_std`` that nothing else reaches."""
    return int((analysis.f0_std > 0.9 * OUTSIDE_STD).sum())


def measures_of(features: Features) -> Measures:
    settings, voiced = features.settings, features.analysis.voiced.numpy()
    # A length is known only to within a hop.
    frames = len(voiced) + (0.5 if settings["padding"] == "same" else -0.5)
    seconds = frames * settings["hop_length"] / settings["sample_rate"]
    marked = 0 if settings.get("method") == "paper" else outside_frames(features.analysis)
    outside = seconds * marked / max(len(voiced), 1)
    if not voiced.any():
        return Measures(seconds, 0.0, 0, outside, math.nan, math.nan, math.nan)
    f0 = features.analysis.f0.numpy()
    octaves, ends = np.log2(f0), np.log2([settings["f0_min"], settings["f0_max"]])
    return Measures(
        seconds,
        float(voiced.mean()),
        int(((abs(np.diff(octaves)) > JUMP) & voiced[1:] & voiced[:-1]).sum()),
        outside,
        float(np.median(f0[voiced])),
        float((abs(octaves[voiced, None] - ends).min(1) < AT_THE_END).mean()),
        float(np.median(features.analysis.f0_std.numpy()[voiced])),
    )


def _has_voice(own: Measures) -> bool:
    return own.voiced_share >= LEAST_VOICED_SHARE and own.voiced_share * own.seconds >= LEAST_VOICE


def oddities(own: Measures) -> Iterator[str]:
    """Those that need no other file."""
    if own.seconds < SHORTEST:
        yield f"very short ({own.seconds:.3f} s)"
    if own.seconds_outside >= LEAST_OUTSIDE:
        yield f"a voice outside the range ({own.seconds_outside:.2f} s); see --f0-min and --f0-max"
    if not _has_voice(own):
        yield "no voice"
        return
    if own.octave_jumps >= max(MANY_JUMPS, JUMP_RATE * own.voiced_share * own.seconds):
        yield f"many octave jumps ({own.octave_jumps})"
    if own.at_range_end > MOST_AT_THE_END:
        yield f"F0 at the range's end ({100 * own.at_range_end:.0f} % of its voiced frames)"


def outliers(folder: Sequence[Measures]) -> Iterator[tuple[int, str]]:
    """What is odd beside the other files of a folder, with each such file's place in it."""
    voices = {place: own for place, own in enumerate(folder) if _has_voice(own)}
    largest_std = LARGE_STD
    if len(voices) >= LEAST_FILES:
        yield from _far_pitches({place: own.f0_median for place, own in voices.items()})
        usual = statistics.median(own.median_f0_std for own in voices.values())
        largest_std = min(max(LARGE_STD_RATIO * usual, LEAST_LARGE_STD), LARGE_STD)
    for place, own in voices.items():
        if own.median_f0_std > largest_std:
            yield place, f"large f0_std ({own.median_f0_std:.1f} cents)"


def _far_pitches(medians: dict[int, float]) -> Iterator[tuple[int, str]]:
    usual = statistics.median(medians.values())
    distances = {place: abs(12 * math.log2(f0 / usual)) for place, f0 in medians.items()}
    limit = max(FAR, FAR_DEVIATIONS * 1.4826 * statistics.median(distances.values()))
    far = [place for place, semitones in distances.items() if semitones > limit]
    for side in ([x for x in far if medians[x] < usual], [x for x in far if medians[x] > usual]):
        for place in side if len(side) <= max(MOST_FAR * len(medians), 2) else []:
            both = f"{medians[place]:.0f} Hz against {usual:.0f} Hz"
            yield place, f"pitch far from its folder's ({both})"

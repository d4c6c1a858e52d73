"""``yangsaf compare``: scoring pairs of files, and what is printed of their scores."""

import functools
import json
import math
import statistics
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..audio.reading import read_audio, read_header
from ..comparison.scorer import Scorer
from ..comparison.scores import frames_behind, metrics_of
from ..core.options import RATE_LIMITS
from ..files.errors import InputError, naming, some_of
from ..files.progress import report
from .pairs import Pair

# Seconds by which two lengths may differ. Vocoders drop or add a few frames at the end.
LENGTH_TOLERANCE = 0.1
UNITS = {"f0_rmse": " cents", "aperiodicity_error": " dB", "mcd": " dB"}
# Draws of the files, for an interval.
RESAMPLES = 1000
# A file is ruined outside these limits, which every usable system keeps by far.
SOUND: dict[str, dict[str, tuple[float, float]]] = {
    "delay": {"voicing_f1": (0.75, 1), "gross_error": (0, 0.1), "periodicity_rmse": (0, 0.3)},
    "dtw": {"voicing_f1": (0.75, 1)},
}
# More ruined files than this are counted in one line.
MOST_NAMED = 20


class Score(NamedTuple):
    pair: Pair
    seconds: float
    sums: Tensor
    delay: float


_scorer = functools.lru_cache(4)(Scorer)


@torch.inference_mode()
def score(pair: Pair, channel: int | None, **options: Any) -> Score:
    """At the lower of the two rates, where both have all their bands."""
    paths, headers, sounds = (pair.reference, pair.generated), [], []
    for path in paths:
        with naming(path):
            headers.append(read_header(path))
    rate = min(max(min(header.rate for header in headers), RATE_LIMITS[0]), RATE_LIMITS[1])
    for path, own, other in zip(paths, headers, reversed(headers), strict=True):
        with naming(path):
            audio = read_audio(path, None if own.channels == 1 < other.channels else channel, rate)
        sounds.append(torch.from_numpy(audio.samples))
        for warning in audio.warnings:
            report(f"warning: {path}: {warning}")
    wanted, found = (len(sound) / rate for sound in sounds)
    length = min(map(len, sounds)) if options["align"] == "delay" else None
    with naming(pair.generated):
        try:
            sums, late = _scorer(rate, **options)(sounds[1][:length], sounds[0][:length])
        except ValueError as error:
            raise InputError(str(error).replace("align='dtw'", "--align dtw")) from None
        delay = int(late) / rate
        if length and min(abs(found - wanted), abs(found - wanted - delay)) > LENGTH_TOLERANCE:
            said = f"its length is {found:.2f} s, and its reference's {wanted:.2f} s"
            raise InputError(f"{said}; for audio with a timing of its own, try --align dtw")
        if abs(int(late)) > round(options["max_delay"] * rate):
            said = f"it is {1000 * abs(delay):.0f} ms {'late' if delay > 0 else 'early'}"
            limit = math.ceil(10 * abs(delay) + 0.5) / 10
            raise InputError(f"{said}, which is over the limit; try --max-delay {limit}")
    return Score(pair, len(sounds[0][:length]) / rate, sums, delay)


def _rounded(values: dict[str, Tensor]) -> dict[str, float]:
    return {name: float(f"{value:.6g}") for name, value in values.items()}


def _pooled(scores: list[Score]) -> tuple[Tensor, dict[str, float], dict[str, float]]:
    """The sums, and the ends of 95 % intervals by a seeded bootstrap over the files."""
    sums, generator = torch.stack([x.sums for x in scores]), torch.Generator().manual_seed(0)
    draws = (torch.randint(len(sums), (len(sums),), generator=generator) for _ in range(RESAMPLES))
    metrics = metrics_of(torch.stack([sums[draw].sum(0) for draw in draws], 1))
    pooled = metrics_of(sums.sum(0))
    known = {k: x + (math.nan if len(sums) == 1 else 0 * pooled[k]) for k, x in metrics.items()}
    low, high = ({k: x.nanquantile(end) for k, x in known.items()} for end in (0.025, 0.975))
    return sums.sum(0), _rounded(low), _rounded(high)


def ruined(scores: list[Score], align: str) -> Iterator[str]:
    """A warning for each file that the pooled figures would hide."""
    faults = {}
    for score in scores:
        own = _rounded(metrics_of(score.sums))
        outside = (k for k, (low, high) in SOUND[align].items() if own[k] < low or own[k] > high)
        poor = [f"{name} {own[name]:.2g}" for name in outside]
        if math.isnan(own["voicing_f1"]):
            faults[str(score.pair.generated)] = "neither it nor its reference holds a voice"
        elif poor:
            advice = "; for a shifted pitch, see --semitones" * (own["gross_error"] > 0.5)
            advice += "; for a timing of its own, see --align dtw" * (align != "dtw")
            faults[str(score.pair.generated)] = f"unlike its reference ({', '.join(poor)}){advice}"
    if len(faults) <= MOST_NAMED:
        yield from (f"{name}: {fault}" for name, fault in faults.items())
    else:
        files, first = some_of(list(faults), "file"), next(iter(faults.values()))
        yield f"{files} score badly, and --csv lists all; the first: {first}"


def as_text(scores: list[Score]) -> str:
    lines = [f"{len(scores)} compared ({sum(score.seconds for score in scores):.1f} s of audio)"]
    if delay := statistics.median(score.delay for score in scores):
        side = "late" if delay > 0 else "early"
        lines.append(f"median delay {1000 * delay:.1f} ms ({side}), which was taken out")
    sums, low, high = _pooled(scores)
    frames = frames_behind(sums)
    for name, value in _rounded(metrics_of(sums)).items():
        said = f"{value:.4g}{UNITS.get(name, '')}"
        notes = f"{frames[name]} frames"
        if not math.isnan(low[name]):
            notes += f"; 95 % interval over files {low[name]:.4g} to {high[name]:.4g}"
        if math.isnan(value):
            said, notes = "nan", "no frame to compute it from"
            if name == "f0_rmse" and frames["gross_error"]:
                notes = "over a tenth of the frames are gross errors"
        lines.append(f"{name:<20}{said:<13} ({notes})")
    return "\n".join(lines)


def as_json(scores: list[Score]) -> str:
    """JSON has no NaN, so that is ``null``."""
    sums, low, high = _pooled(scores)
    values = _rounded(metrics_of(sums))
    for name, frames in frames_behind(sums).items():
        values |= {f"{name}_frames": frames, f"{name}_low": low[name], f"{name}_high": high[name]}
    values["median_delay"] = round(statistics.median(score.delay for score in scores), 6)
    return json.dumps({k: None if math.isnan(v) else v for k, v in values.items()})


def as_rows(scores: list[Score]) -> Iterator[list[object]]:
    yield ["name", "seconds", *metrics_of(scores[0].sums), "delay"]
    for pair, seconds, sums, delay in scores:
        yield [pair.name, f"{seconds:.3f}", *_rounded(metrics_of(sums)).values(), round(delay, 6)]

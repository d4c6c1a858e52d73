"""Measures of a resynthesis: against its recording, and by a model of listeners."""

import contextlib
import functools
import io
from typing import Any, NamedTuple

import librosa
import numpy as np
import pesq
import pystoi
import torch

from torch_yangsaf import YANGSAF

from ..data import Array, resampled

# Hz, of PESQ and Distill-MOS.
JUDGES_RATE = 16000
# The mel distance reaches so many dB under the peak; the aperiodicity error takes so many bands.
MEL_RANGE, LOW_BANDS = 70, 4


class Scores(NamedTuple):
    pesq: float
    estoi: float
    mel: float
    aperiodicity: float


def wide_band_pesq(audio: Array, made: Array, rate: int) -> float:
    """NaN for a clip in which PESQ finds no speech."""
    both = (resampled(x, rate, JUDGES_RATE) for x in (audio, made))
    value = float(pesq.pesq(JUDGES_RATE, *both, "wb", on_error=pesq.PesqError.RETURN_VALUES))
    return value if value > 0 else np.nan


def mel_distance(audio: Array, made: Array, rate: int) -> float:
    options: dict[str, Any] = {"sr": rate, "n_fft": 1024, "hop_length": 256, "n_mels": 80}
    wanted, found = (
        20 * np.log10(librosa.feature.melspectrogram(y=x, power=1, **options) + 1e-10)
        for x in (audio, made)
    )
    return float(np.abs(found - wanted)[wanted > wanted.max() - MEL_RANGE].mean())


@functools.cache
def _analyzer(rate: int) -> YANGSAF:
    return YANGSAF(rate, rate / 200)


def aperiodicity_error(audio: Array, made: Array, rate: int) -> float:
    out = _analyzer(rate)(torch.from_numpy(np.stack([audio, made])).float())
    wanted, found = 20 * out.aperiodicity[:, :LOW_BANDS, out.voiced[0]].log10()
    return float((found - wanted).median(1).values.abs().mean()) if out.voiced[0].any() else np.nan


def score(audio: Array, made: Array, rate: int) -> Scores:
    return Scores(
        wide_band_pesq(audio, made, rate),
        float(pystoi.stoi(audio, made, rate, extended=True)),
        mel_distance(audio, made, rate),
        aperiodicity_error(audio, made, rate),
    )


@functools.cache
def _listener() -> torch.nn.Module:
    import distillmos

    with contextlib.redirect_stdout(io.StringIO()):  # it would print into our tables
        model: torch.nn.Module = distillmos.ConvTransformerSQAModel()
    return model.eval()


@torch.inference_mode()
def distill_mos(audio: Array, rate: int) -> float:
    """A prediction of listeners' scores for speech, from 1 to 5."""
    return float(_listener()(torch.from_numpy(resampled(audio, rate, JUDGES_RATE)).float()[None]))

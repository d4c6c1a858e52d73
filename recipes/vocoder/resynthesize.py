"""Resynthesises a file with a trained vocoder."""

import argparse
from pathlib import Path

import soundfile
import torch
from torchaudio.functional import resample

from .model import Vocoder
from .recordings import RecordingError, read_whole


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("input", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--semitones", type=float, default=0.0, help="pitch shift, from -24 to 24")
    args = parser.parse_args()
    if not args.checkpoint.is_file():
        parser.error(f"no such checkpoint: {args.checkpoint}")
    if not abs(args.semitones) <= 24:
        parser.error(f"--semitones must be from -24 to 24, got {args.semitones}")
    model = Vocoder.load_from_checkpoint(args.checkpoint, map_location="cpu").eval()
    try:
        samples, rate = read_whole(args.input)
    except RecordingError as error:
        parser.error(str(error))
    audio = resample(torch.from_numpy(samples), rate, model.sample_rate)
    with torch.inference_mode():
        generated, _ = model(audio[None], args.semitones)
    args.output.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(args.output, generated[0].clamp(-1, 1).numpy(), model.sample_rate)


if __name__ == "__main__":
    main()

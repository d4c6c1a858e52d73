"""Resynthesises a file with a trained vocoder."""

import argparse
from pathlib import Path

import soundfile
import torch

from torch_yangsaf.audio.reading import read_audio
from torch_yangsaf.files.errors import InputError

from .model import Vocoder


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
        audio = read_audio(args.input, rate=model.sample_rate)
    except InputError as error:
        parser.error(f"{args.input}: {error}")
    with torch.inference_mode():
        generated, _ = model(torch.from_numpy(audio.samples)[None], args.semitones)
    args.output.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(args.output, generated[0].clamp(-1, 1).numpy(), audio.rate)


if __name__ == "__main__":
    main()

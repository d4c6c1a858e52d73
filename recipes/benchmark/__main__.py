"""Times the analyser and its baselines in one run. Needs ljspeech under YANGSAF_DATA."""

import argparse

import torch

from . import clips, exported, rivals, scale

PARTS = ("analysis", "losses", "vocoders", "stages", "onnx", "long", "corpus")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m recipes.benchmark", description=__doc__)
    parser.add_argument(
        "--device", type=torch.device, default="cpu", help="for yangsaf and torchaudio"
    )
    parser.add_argument("--parts", nargs="+", choices=(*PARTS, "release"), default=PARTS)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    torch.set_num_threads(1)
    runs = {
        "analysis": lambda: rivals.analysis_alone(args.device, args.rounds),
        "losses": lambda: rivals.losses(args.device, args.rounds),
        "vocoders": lambda: rivals.vocoders(args.device, args.rounds),
        "release": lambda: rivals.beside_release(args.device, args.rounds),
        "stages": lambda: clips.by_stage(args.device, args.rounds),
        "onnx": lambda: exported.beside_eager(args.rounds),
        "long": lambda: scale.long_audio(args.device),
        "corpus": lambda: scale.corpus(args.device),
    }
    for part in args.parts:
        runs[part]()


if __name__ == "__main__":
    main()

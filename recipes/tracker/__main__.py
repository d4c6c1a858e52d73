"""Trains the tracker's network from random weights. Run again, it goes on where it stopped."""

import argparse
from pathlib import Path

import torch
from safetensors.torch import save_file

from torch_yangsaf.tracking.weights import WEIGHTS_FILE

from .sources import Recordings, write_manifest
from .training import Schedule, train

ROUNDS = 100


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m recipes.tracker", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="default: %(default)s")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("out/tracker"),
        help="a folder for the weights, the manifest and the checkpoint; default: %(default)s",
    )
    args = parser.parse_args()
    torch.set_num_threads(1)  # so that sums, and with them the weights, repeat on one machine
    args.output.mkdir(parents=True, exist_ok=True)
    schedule = Schedule(args.rounds, seed=args.seed)
    weights = train(Recordings(), schedule, args.output / "checkpoint.pt")
    save_file(weights, args.output / WEIGHTS_FILE.name)
    write_manifest(args.output / "manifest.csv")


if __name__ == "__main__":
    main()

"""Trains the tracker's network further, on recorded and generated voices and sounds."""

import argparse
from pathlib import Path

import numpy as np
import torch

from torch_yangsaf.tracking.layers import WEIGHTS_FILE, shipped_weights

from .material import draw_material
from .sources import load_sources
from .training import Schedule, SharedNetworks, save, train, validate

ROUNDS, STEPS, PEAK_RATE = 3, 1500, 4e-4
# Share of the way back to the starting weights. Their mean with the new ones beats both.
KEPT = 0.5
HELD_OUT_EXAMPLES = 400


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m recipes.tracker", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument(
        "--rounds", type=int, default=ROUNDS, help=f"of {STEPS} steps; default: %(default)s"
    )
    parser.add_argument("--output", type=Path, default=WEIGHTS_FILE, help="default: the package's")
    parser.add_argument(
        "--checkpoint", type=Path, help="a file, written each round, from which a run goes on"
    )
    args = parser.parse_args()
    torch.set_num_threads(1)  # so that sums, and with them the weights, repeat on one machine
    torch.set_flush_denormal(True)  # unlikely bins would otherwise slow every step
    sources, others = load_sources()
    held_out = draw_material(np.random.default_rng(0), others, HELD_OUT_EXAMPLES, piece_frames=32)
    start = shipped_weights()
    print(f"at first, held-out speakers: {validate(SharedNetworks(start), held_out)}", flush=True)
    schedule = Schedule(args.rounds, STEPS, PEAK_RATE)
    weights = train(sources, held_out, schedule, args.seed, start, args.checkpoint)
    save({k: x.detach().flatten().lerp(start[k], KEPT) for k, x in weights.items()}, args.output)


if __name__ == "__main__":
    main()

"""Trains the tracker's network on public voices, rooms, noise and music, and generated voices."""

import argparse
from pathlib import Path

import numpy as np
import torch

from torch_yangsaf.tracking.layers import WEIGHTS_FILE, read_weights

from .material import Material, draw_material
from .sources import Sources, load_sources
from .training import Schedule, SharedNetworks, Weights, grown_from_release, save, train, validate

ROUNDS, STEPS, PEAK_RATE = 24, 1500, 2.5e-3
FINISHING, PULLS = Schedule(3, STEPS, 5e-4, finishing_share=0.06), (0.15, 0.1)
HELD_OUT_EXAMPLES = 400


def _pulled_back(weights: Weights, share: float) -> Weights:
    release = grown_from_release()
    return {k: weights[k].view_as(x).lerp(x, share).detach() for k, x in release.items()}


def finished(weights: Weights, sources: Sources, held_out: Material, seed: int) -> Weights:
    """A few slow rounds. Going part of the way back to the release keeps what that knew."""
    start = _pulled_back(weights, PULLS[0])
    return _pulled_back(train(sources, held_out, FINISHING, seed + 1, start), PULLS[1])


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
    start = grown_from_release()
    print(f"at first, held-out speakers: {validate(SharedNetworks(start), held_out)}", flush=True)
    schedule = Schedule(args.rounds, STEPS, PEAK_RATE)
    save(train(sources, held_out, schedule, args.seed, start, args.checkpoint), args.output)
    save(finished(read_weights(args.output), sources, held_out, args.seed), args.output)


if __name__ == "__main__":
    main()

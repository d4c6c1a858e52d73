"""Fits the tracker's network on public voices, rooms, noise and music, and on generated voices."""

import argparse
from pathlib import Path

import numpy as np
import torch

from torch_yangsaf.tracking.layers import WEIGHTS_FILE

from .material import POLISHING_SHARES, SHARES, draw_material
from .sources import load_sources
from .training import Phase, fit, save

FITTING, POLISHING = Phase(14, 1500, 4e-3, SHARES), Phase(2, 800, 5e-4, POLISHING_SHARES)
HELD_OUT_EXAMPLES = 400
CHECKPOINT = Path("out/tracker/first-phase.json")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m recipes.tracker", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--resume", action="store_true", help=f"go on from {CHECKPOINT}")
    parser.add_argument("--output", type=Path, default=WEIGHTS_FILE)
    args = parser.parse_args()
    torch.set_num_threads(1)  # so that sums, and with them the weights, repeat on one machine
    torch.set_flush_denormal(True)  # unlikely bins would otherwise slow every step
    sources, others = load_sources()
    held_out = draw_material(np.random.default_rng(0), others, HELD_OUT_EXAMPLES)
    if not args.resume:
        save(fit(sources, held_out, FITTING, args.seed), CHECKPOINT)
    save(fit(sources, held_out, POLISHING, args.seed + 1, CHECKPOINT), args.output)


if __name__ == "__main__":
    main()

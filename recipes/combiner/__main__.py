"""Fits the combiner on public voices, rooms, noise and music, and on generated voices."""

import argparse
from pathlib import Path

import numpy as np
import torch

from torch_yangsaf.stages.combiner import WEIGHTS_FILE

from .fit import fit, save
from .material import draw_material
from .sources import load_sources

ROUNDS, STEPS, HELD_OUT_EXAMPLES = 14, 1500, 400


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m recipes.combiner", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=ROUNDS, help=f"of {STEPS} steps")
    parser.add_argument("--output", type=Path, default=WEIGHTS_FILE)
    args = parser.parse_args()
    torch.set_num_threads(1)  # so that sums, and with them the weights, repeat on one machine
    torch.set_flush_denormal(True)  # unlikely bins would otherwise slow every step
    torch.empty(33_000_000, dtype=torch.uint8)  # makes glibc keep the pages of large tensors
    sources, others = load_sources()
    held_out = draw_material(np.random.default_rng(0), others, HELD_OUT_EXAMPLES)
    save(fit(sources, held_out, args.rounds, STEPS, args.seed), args.output)


if __name__ == "__main__":
    main()

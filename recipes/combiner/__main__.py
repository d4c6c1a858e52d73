"""Refits the combiner on generated voices, ljspeech, vctk and arctic."""

import argparse
from pathlib import Path

import numpy as np
import torch

from torch_yangsaf.stages.combiner import WEIGHTS_FILE

from .fit import fit, save
from .material import draw_material, load_sources


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m recipes.combiner", description=__doc__)
    parser.add_argument("--examples", type=int, default=4000, help="of 2.4 s each")
    parser.add_argument("--steps", type=int, default=16000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=WEIGHTS_FILE)
    args = parser.parse_args()
    torch.set_num_threads(1)  # so that sums, and with them the weights, repeat
    torch.manual_seed(args.seed)
    rng, sources = np.random.default_rng(args.seed), load_sources()
    usual = draw_material(rng, sources, args.examples, wide=False)
    wide = draw_material(rng, sources, args.examples // 5, wide=True)
    save(fit(usual, wide, args.steps), args.output)


if __name__ == "__main__":
    main()

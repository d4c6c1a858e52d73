"""Refits the combiner on generated voices, ljspeech, vctk and arctic."""

import argparse
from pathlib import Path

import numpy as np
import torch

from torch_yangsaf.stages.combiner import WEIGHTS_FILE

from .fit import fit, initial_weights, save
from .material import draw_material, load_sources

# Examples of 2.4 s, steps and peak learning rate of each round.
ROUNDS = ((4000, 16000, 8e-3), (2000, 5000, 3e-3))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m recipes.combiner", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=WEIGHTS_FILE)
    args = parser.parse_args()
    torch.set_num_threads(1)  # so that sums, and with them the weights, repeat on one machine
    sources, rounds = load_sources(), list[dict[str, torch.Tensor]]()
    for number, (examples, steps, peak_rate) in enumerate(ROUNDS):
        torch.manual_seed(args.seed + number)
        rng = np.random.default_rng(args.seed + number)
        usual = draw_material(rng, sources, examples, False, number)
        wide = draw_material(rng, sources, examples // 5, True, number)
        start = rounds[-1] if rounds else initial_weights()
        rounds.append(fit(start, usual, wide, steps, peak_rate))
    # The second round alone hears voices in white noise; the mean keeps both rounds' merits.
    save({name: torch.stack([r[name] for r in rounds]).mean(0) for name in start}, args.output)


if __name__ == "__main__":
    main()

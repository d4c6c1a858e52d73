"""What a stopped training run needs to go on as if it had not stopped."""

from pathlib import Path
from typing import NamedTuple

import torch
from numpy.random import Generator

from .optimiser import Optimiser


class Checkpoint(NamedTuple):
    """``run`` holds the schedule and the seed. Without a ``path`` nothing is kept."""

    path: Path | None
    run: list[float]
    optimiser: Optimiser
    rng: Generator

    def _tensors(self) -> list[torch.Tensor]:
        return [*self.optimiser.parameters, *(momentum for _, momentum in self.optimiser.momenta)]

    def save(self, rounds_done: int) -> None:
        if self.path is None:
            return
        state = {
            "run": self.run,
            "rounds_done": rounds_done,
            "tensors": [tensor.detach() for tensor in self._tensors()],
            "adam": self.optimiser.adam.state_dict(),
            "numpy": self.rng.bit_generator.state,
            "torch": torch.get_rng_state(),
        }
        self.path.parent.mkdir(parents=True, exist_ok=True)
        partial = self.path.with_suffix(".partial")
        torch.save(state, partial)
        partial.replace(self.path)

    @torch.no_grad()
    def restore(self) -> int:
        """Returns the number of rounds that are done."""
        if self.path is None or not self.path.exists():
            return 0
        state = torch.load(self.path, weights_only=True)
        if state["run"] != self.run:
            raise SystemExit(f"{self.path} belongs to a run with another seed or schedule")
        for tensor, value in zip(self._tensors(), state["tensors"], strict=True):
            tensor.copy_(value)
        self.optimiser.adam.load_state_dict(state["adam"])
        self.rng.bit_generator.state = state["numpy"]
        torch.set_rng_state(state["torch"])
        return int(state["rounds_done"])

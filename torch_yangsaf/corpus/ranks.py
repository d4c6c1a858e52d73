"""This process's place among those that ``torchrun`` started."""

import datetime
import os
from collections.abc import Sequence
from typing import TypeVar

import torch
import torch.distributed as distributed

from ..files.errors import InputError, cause

Item = TypeVar("Item")
# How long a rank that has finished waits for the others.
PATIENCE = datetime.timedelta(days=30)


def _is_torchruns_child() -> bool:
    """A process that one of its workers starts inherits their environment, but has no peers."""
    is_launched = distributed.is_available() and distributed.is_torchelastic_launched()
    # torchrun gives each worker a session of its own.
    return is_launched and (not hasattr(os, "getsid") or os.getsid(0) == os.getpid())


class Ranks:
    """Shares work by ``RANK`` and ``WORLD_SIZE``. Without ``RANK``, this process has it all.

    ``is_program`` is whether this process does nothing but the command. If not, it may be one
    rank of another job, whose other ranks will never come.
    """

    def __init__(self, is_program: bool) -> None:
        try:
            self.rank = int(os.environ.get("RANK") or 0)
            self.count = int(os.environ.get("WORLD_SIZE") or 1) if os.environ.get("RANK") else 1
            self.local = int(os.environ.get("LOCAL_RANK") or self.rank)
        except ValueError as error:
            raise InputError(f"RANK, WORLD_SIZE and LOCAL_RANK must be integers: {error}") from None
        if not 0 <= self.rank < self.count:
            raise InputError(f"RANK={self.rank} must be from 0 to under WORLD_SIZE={self.count}")
        self.joined = self.count > 1 and is_program and _is_torchruns_child()
        if self.joined:
            distributed.init_process_group("gloo", timeout=PATIENCE)

    def share(self, items: Sequence[Item]) -> list[Item]:
        return list(items[self.rank :: self.count])

    def device(self, name: str) -> torch.device:
        """The named device, checked; a bare ``cuda`` is this rank's own."""
        try:
            device = torch.device(name)
            if device.type == "cuda" and device.index is None:
                device = torch.device("cuda", self.local % max(torch.cuda.device_count(), 1))
            torch.zeros(1, device=device).cpu()
        except (RuntimeError, AssertionError, ImportError) as error:
            said = f"--device {name} cannot be used ({cause(error)})"
            raise InputError(f"{said}; try --device cpu") from None
        return device

    def total(self, values: Sequence[float]) -> list[float]:
        """Wait for every rank and add up their values.

        torchrun kills all ranks when one exits with an error, so a rank that met
        a bad file must not leave early.
        """
        sums = torch.tensor(values, dtype=torch.float64)
        if self.joined:
            distributed.all_reduce(sums)
            distributed.destroy_process_group()
        return sums.tolist()

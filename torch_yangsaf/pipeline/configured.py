"""The base of the public modules: built from options, and saved as them."""

import dataclasses
from typing import Any

import torch
from torch import nn

from .options import Options


class Configured(nn.Module):
    """Holds one child, ``_pipeline``, which follows from the options and is never pickled."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        self._options = options
        self._rebuild()

    @property
    def options(self) -> Options:
        """Every setting that a result depends on, with defaults resolved."""
        return self._options

    @property
    def sample_rate(self) -> int:
        return self._options.sample_rate

    @property
    def hop_length(self) -> Any:
        """An ``int`` if it is whole, else a ``float``."""
        return self._options.hop_length

    def _build(self) -> nn.Module:
        raise NotImplementedError

    def _rebuild(self) -> None:
        self._pipeline: Any = self._build().to(torch.empty(0).device).train(self.training)

    def _described(self, *names: str) -> str:
        settings = ", ".join(f"{name}={getattr(self._options, name)!r}" for name in names)
        return f"{type(self).__name__}({settings})"

    def __getstate__(self) -> dict[str, Any]:
        state = {k: v for k, v in vars(self).items() if k != "_compiled_call_impl"}
        state["_modules"] = {k: v for k, v in self._modules.items() if k != "_pipeline"}
        return state | {"_options": dataclasses.asdict(self._options)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        stored = state.get("_options") or self._pipeline.stored_options()  # see legacy.py
        self._options = Options(**(stored if isinstance(stored, dict) else vars(stored)))
        self._rebuild()

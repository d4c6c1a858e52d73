"""The base of the public modules: built from options, and saved as them."""

import copy
import dataclasses
from typing import Any

import torch
from torch import nn

from ..dsp.constants import device_of
from .options import Options


class Configured(nn.Module):
    """Holds one child, ``_stages``, which follows from the options and is never pickled."""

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
        self._frames = self._options.frames
        self._stages: Any = self._build().to(torch.empty(0).device).train(self.training)

    def _described(self, *more: str) -> str:
        names = "sample_rate", "hop_length", *more
        settings = ", ".join(f"{name}={getattr(self._options, name)!r}" for name in names)
        return f"{type(self).__name__}({settings})"

    def __getstate__(self) -> dict[str, Any]:
        state = {k: v for k, v in vars(self).items() if k not in ("_compiled_call_impl", "_frames")}
        state["_modules"] = {k: v for k, v in self._modules.items() if k != "_stages"}
        return state | {"_options": dataclasses.asdict(self._options)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # Release 0.1.0 saved its stages under this name; see legacy.py.
        saved_stages: Any = self._modules.pop("_pipeline", None)
        stored = state.get("_options") or saved_stages.stored_options()
        self._options = Options(**(stored if isinstance(stored, dict) else vars(stored)))
        self._rebuild()

    # A pickle names no device, so that it opens on any machine. A copy stays where it is.
    def __copy__(self) -> "Configured":
        return self._twin(self.__getstate__(), type(self).__new__(type(self)))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Configured":
        twin = memo[id(self)] = type(self).__new__(type(self))
        return self._twin(copy.deepcopy(self.__getstate__(), memo), twin)

    def _twin(self, state: dict[str, Any], twin: "Configured") -> "Configured":
        twin.__setstate__(state)
        twin._stages.to(device_of(self._stages))
        return twin

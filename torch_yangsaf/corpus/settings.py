"""What a run asks for, resolved for each sample rate that it meets."""

import dataclasses
import json
import re
from typing import Any

from ..analyzer import YANGSAF
from ..core.options import DEFAULTS, RATE_LIMITS, Options, checked_options
from ..files.errors import InputError

DEFAULT_HOP_MS = 5.0
_ARGUMENT = "|".join(["sample_rate", "hop_length", *(name for name in DEFAULTS if "_" in name)])


def in_flags(message: str) -> str:
    """A message about the analyser's arguments, as one about the command's flags."""

    def as_flag(match: re.Match[str]) -> str:
        values = re.sub(r"[(),']", "", match[2] or "").split()
        return " ".join([f"--{match[1].replace('_', '-')}", *values])

    message = message.replace(", or () for none", ", or --refinement none")
    pattern = rf"\b({_ARGUMENT}|(?:refinement|voices)(?==))\b(?:=(\(.*?\)|[^\s,;]+))?"
    return re.sub(r"(?<=\d), --", " --", re.sub(pattern, as_flag, message))


@dataclasses.dataclass(frozen=True)
class Request:
    """The options that features depend on."""

    method: str = "default"
    sample_rate: int | None = None  # to resample to; by default each file's own
    hop_length: float | None = None  # in samples; by default `hop_ms`, or else 5 ms
    hop_ms: float | None = None
    channel: int | None = None  # from 0; by default the mix
    options: dict[str, Any] = dataclasses.field(default_factory=dict)  # those that the user set

    def __post_init__(self) -> None:
        self.resolve(RATE_LIMITS[1])

    def resolve(self, source_rate: int) -> Options:
        rate = source_rate if self.sample_rate is None else self.sample_rate
        if self.sample_rate is None and not RATE_LIMITS[0] <= rate <= RATE_LIMITS[1]:
            limits = "{} to {} Hz".format(*RATE_LIMITS)
            raise InputError(f"its rate of {rate} Hz is outside {limits}; try --sample-rate 16000")
        hop = self.hop_length or (self.hop_ms or DEFAULT_HOP_MS) * rate / 1000
        try:
            return checked_options(self.method, rate, hop, **self.options)
        except (TypeError, ValueError) as error:
            raise InputError(in_flags(str(error))) from None

    def settings(self, source_rate: int) -> dict[str, Any]:
        """As stored in a feature file."""
        extra = {"channel": self.channel, "source_rate": source_rate}
        return dict(json.loads(json.dumps(vars(self.resolve(source_rate)) | extra)))

    def difference(self, stored: dict[str, Any]) -> str | None:
        """How a feature file's settings depart from this request, if they do."""
        try:
            wanted = self.settings(stored.get("source_rate", 0))
        except (InputError, TypeError):
            return "settings that cannot match these"
        changed = [key for key in wanted if stored.get(key) != wanted[key]]
        return "; ".join(f"{key} {stored.get(key)}, not {wanted[key]}" for key in changed) or None

    def analyzer(self, source_rate: int) -> YANGSAF:
        options = self.resolve(source_rate)
        build = YANGSAF.paper if self.method == "paper" else YANGSAF
        return build(options.sample_rate, options.hop_length, **self.options)

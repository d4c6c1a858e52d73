"""Reading audio files, and refusing the bad ones by cause."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..files.errors import InputError
from .decoding import READ_BLOCK, opened
from .resampling import resampled
from .stream import Stream

MOST_HOURS, MOST_CHANNELS = 12, 128
# Hz. What may be read; the analyser itself takes less without resampling.
READABLE_RATES = (1000, 768000)
# The mix has cancelled when it holds under this share of what unrelated channels would give.
CANCELLED = 0.1


class Header(NamedTuple):
    rate: int
    samples: int
    channels: int


class Audio(NamedTuple):
    samples: NDArray[np.float32]
    rate: int
    warnings: list[str]


def _check_header(stream: Stream) -> None:
    low, high = READABLE_RATES
    if not low <= stream.rate <= high:
        raise InputError(f"claims a rate of {stream.rate} Hz; the limits are {low} and {high}")
    if stream.channels > MOST_CHANNELS:
        raise InputError(f"claims {stream.channels} channels; the limit is {MOST_CHANNELS}")
    _check_length(stream.samples, stream.rate)
    if stream.samples == 0:
        raise InputError("the file is empty: it holds no samples")


def _check_length(samples: int, rate: int) -> None:
    hours = samples / rate / 3600
    if hours > MOST_HOURS:
        raise InputError(f"claims a length of {hours:.1f} hours; the limit is {MOST_HOURS}")


def _check_finite(block: NDArray[np.float32], first: int, rate: int) -> None:
    if not np.isfinite(block).all():
        second = (first + np.argmin(np.isfinite(block).all(1))) / rate
        raise InputError(f"holds NaN or infinite samples, first at {second:.3f} s")


def read_header(path: Path) -> Header:
    """Raises :class:`InputError` with the cause, before any audio is allocated."""
    with opened(path) as stream:
        _check_header(stream)
        return Header(stream.rate, stream.samples, stream.channels)


def read_span(path: Path, start: int, count: int) -> NDArray[np.float32]:
    """Up to ``count`` samples of the mix, from sample ``start``."""
    blocks, filled = [np.empty(0, np.float32)], 0
    with opened(path) as stream:
        for block in stream.blocks(start, count):
            _check_finite(block, start + filled, stream.rate)
            blocks.append(block.mean(1))
            if (filled := filled + len(block)) >= count:
                break
    return np.concatenate(blocks)[:count]


def read_audio(path: Path, channel: int | None = None, rate: int | None = None) -> Audio:
    """One channel (from 0) or the mix, resampled to ``rate`` if given."""
    with opened(path) as stream:
        _check_header(stream)
        if channel is not None and channel >= stream.channels:
            raise InputError(f"has no channel {channel}; try --channel {stream.channels - 1}")
        # Untouched pages cost nothing, so a false length cannot exhaust memory.
        samples, filled, warnings = np.empty(stream.samples, np.float32), 0, list(stream.warnings)
        mix_energy = channel_energy = 0.0
        for block in stream.blocks(0, READ_BLOCK):
            used = block if channel is None else block[:, channel : channel + 1]
            _check_finite(used, filled, stream.rate)
            mono = used[:, 0]
            if used.shape[1] > 1:
                mono = (used / used.shape[1]).sum(1)
                mix_energy += float(np.square(mono, dtype=float).sum())
                channel_energy += float(np.square(used, dtype=float).sum())
            if filled + len(mono) > len(samples):  # a container may understate its length
                _check_length(filled, stream.rate)
                samples = np.concatenate([samples, np.empty(filled // 4 + len(mono), np.float32)])
            samples[filled : filled + len(mono)] = mono
            filled += len(mono)
    if filled < max(stream.least, 1):
        raise InputError(
            f"truncated: the header claims {stream.samples} samples and {filled} are there"
        )
    if mix_energy < CANCELLED * channel_energy / stream.channels**2:
        warnings.append("its channels cancel in the mix; try --channel 0")
    if rate is None or rate == stream.rate:
        return Audio(samples[:filled], stream.rate, warnings)
    return Audio(resampled(samples[:filled], stream.rate, rate), rate, warnings)

"""An open sound file, whichever decoder reads it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Blocks = Iterator[NDArray[np.float32]]


class Stream(NamedTuple):
    """An open file.

    Attributes:
        samples: what the file states, or a count of its frames.
        least: with fewer than this it is truncated.
        blocks: ``(samples, channels)`` arrays, from a given sample on.
    """

    rate: int
    channels: int
    samples: int
    least: int
    blocks: Callable[[int, int], Blocks]
    warnings: tuple[str, ...] = ()

"""pyworld's functions, computed by :class:`YANGSAF` and :class:`Vocoder`.

``from torch_yangsaf import world as pyworld``. Names, arguments, shapes and frame times
are those of pyworld 0.3.5; docs/migration.md says which values differ.

Example:
    >>> import numpy as np
    >>> from torch_yangsaf import world as pyworld
    >>> x = np.sin(2 * np.pi * 200 * np.arange(8000) / 16000)
    >>> f0, envelope, aperiodicity = pyworld.wav2world(x, 16000)
    >>> round(f0[50]), envelope.shape
    (200, (101, 513))
    >>> pyworld.synthesize(f0, envelope, aperiodicity, 16000).shape
    (8080,)
"""

from ..version import __version__ as _release
from .analysis import cheaptrick, d4c, dio, harvest, stonemask, wav2world
from .codecs import (
    code_aperiodicity,
    code_spectral_envelope,
    decode_aperiodicity,
    decode_spectral_envelope,
    get_num_aperiodicities,
)
from .conventions import (
    default_f0_ceil,
    default_f0_floor,
    default_frame_period,
    get_cheaptrick_f0_floor,
    get_cheaptrick_fft_size,
)
from .replacing import replace_pyworld
from .synthesis import synthesize

# The release of pyworld that is followed, for programs that test it, and then our own.
__version__ = f"0.3.5+yangsaf.{_release}"

__all__ = [
    "cheaptrick",
    "code_aperiodicity",
    "code_spectral_envelope",
    "d4c",
    "decode_aperiodicity",
    "decode_spectral_envelope",
    "default_f0_ceil",
    "default_f0_floor",
    "default_frame_period",
    "dio",
    "get_cheaptrick_f0_floor",
    "get_cheaptrick_fft_size",
    "get_num_aperiodicities",
    "harvest",
    "replace_pyworld",
    "stonemask",
    "synthesize",
    "wav2world",
]

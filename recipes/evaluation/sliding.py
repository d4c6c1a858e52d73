"""Real-time use: each new block is analysed with some past and no future.

python -m recipes.evaluation.sliding               # keele
python -m recipes.evaluation.sliding my/folder     # any .wav or .flac
"""

import argparse
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_yangsaf import YANGSAF

from ..data import audio_files, data_folder, read_mono
from ..report import figure, print_header, print_row
from .training import cents_apart

# In frames of 5 ms: the block, and the pasts that are tried.
BLOCK, PASTS = 50, (10, 400)


def differences(waveform: Tensor, rate: int, past: int) -> tuple[Tensor, Tensor]:
    """Cents from the whole file's F0, NaN where that is unvoiced, and whether voicing agrees.

    Both are ``(blocks, BLOCK)``; a block's last frame lies on its last sample.
    """
    hop = rate // 200
    analyzer = YANGSAF(rate, hop, aperiodicity=None)
    windows = F.pad(waveform, (past * hop, 0)).unfold(0, (past + BLOCK) * hop, BLOCK * hop)
    f0, voiced = (x[:, -BLOCK:] for x in analyzer(windows)[:2])
    whole_f0, whole_voiced = (x[1:].unfold(0, BLOCK, BLOCK) for x in analyzer(waveform)[:2])
    return cents_apart(f0, whole_f0).where(whole_voiced, torch.nan), voiced == whole_voiced


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path)
    folder = parser.parse_args().folder or data_folder("keele")
    recordings = [read_mono(path) for path in audio_files(folder)]
    columns = ["median, cents", "F0 within 50 cents, %", "same voicing, %"]
    print_header("0.25 s blocks against the whole file", columns)
    for past in PASTS:
        found = [differences(torch.from_numpy(x).float(), rate, past) for x, rate in recordings]
        cents, alike = (torch.cat(parts) for parts in zip(*found, strict=True))
        for name, frames in (("all frames", slice(None)), ("newest frame", slice(-1, None))):
            voiced = cents[:, frames][~cents[:, frames].isnan()]
            shares = (100 * x.float().mean() for x in (voiced < 50, alike[:, frames]))
            cells = (figure(float(x)) for x in (voiced.median(), *shares))
            print_row([f"{past * 5} ms of past, {name}", *cells])


if __name__ == "__main__":
    main()

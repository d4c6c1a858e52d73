"""Writes this folder and `voice.wav`. Run it with release 0.1.0 (commit fe00e96) installed."""

import io
import lzma
import shutil
import tempfile
from pathlib import Path

import soundfile
import torch

import torch_yangsaf
from torch_yangsaf import YANGSAF, AperiodicityLoss, PitchLoss, lf_voice
from torch_yangsaf.cli import main

assert torch_yangsaf.__version__ == "0.1.0"
here = Path(__file__).parent
options = {"f0_min": 200, "f0_max": 700, "padding": "same"}
default = YANGSAF(8000, 80, band_edges=(700, 2000), **options)
paper = YANGSAF.paper(8000, 64, refinement=("T2",), aperiodicity="spectrum", n_fft=64, **options)
modules = {
    "default": default,
    "paper": paper,
    "pitch": PitchLoss(default),
    "aperiodicity": AperiodicityLoss(default),
    "paper aperiodicity": AperiodicityLoss(paper),
}
buffer = io.BytesIO()
torch.save(modules, buffer)
(here / "modules.pt.xz").write_bytes(lzma.compress(buffer.getvalue()))

time = torch.arange(4000, dtype=torch.float64) / 8000
voice = lf_voice(240 * 2 ** (torch.sin(2 * torch.pi * 6 * time) / 24), 8000, snr=30) / 2
soundfile.write(here.parent / "voice.wav", voice.numpy(), 8000)
with tempfile.TemporaryDirectory() as folder:
    assert main(["analyze", str(here.parent / "voice.wav"), "-o", folder]) == 0
    shutil.copy(next(Path(folder).glob("*.npz")), here)

"""Writes the files in this folder. Run it with release 0.5.0 (commit 5ffb721) installed."""

import io
import lzma
import tempfile
from pathlib import Path

import numpy as np
import soundfile
import torch

import torch_yangsaf as package
from torch_yangsaf import metrics
from torch_yangsaf.cli import main

assert package.__version__ == "0.5.0"
here = Path(__file__).parent
recording = here.parent / "voice.wav"
x = torch.from_numpy(soundfile.read(recording, dtype="float32")[0])
other = package.lf_voice(torch.full((4000,), 250.0), 8000, snr=15)


def save(name, content, write=torch.save):
    buffer = io.BytesIO()
    write(content, buffer)
    (here / name).write_bytes(lzma.compress(buffer.getvalue()))


with tempfile.TemporaryDirectory() as folder:
    assert main(["analyze", str(recording), "-o", folder]) == 0
    # With a made-up source, so that the file holds no path of the machine that wrote it.
    with np.load(Path(folder, "voice.wav.npz")) as stored:
        np.savez(here / "voice.wav.npz", **(dict(stored) | {"source": "/corpus/voice.wav"}))

options = {"f0_min": 200, "f0_max": 700, "padding": "same"}
default = package.YANGSAF(8000, 80.5, band_edges=(700, 2000), silence_db=-70, **options)
paper = package.YANGSAF.paper(
    8000, 64, refinement=("T2",), aperiodicity="spectrum", n_fft=64, **options
)
vocoder = package.Vocoder(8000, 200, n_fft=64, **options)
modules = {
    "default": default,
    "paper": paper,
    "pitch": package.PitchLoss(default),
    "aperiodicity": package.AperiodicityLoss(default),
    "vocoder": vocoder,
    "voice": package.VoiceLoss(default),
    "harmonic": package.HarmonicLoss(default),
    "main voice": package.YANGSAF(8000, 80, voices="main"),
    "excitation": package.Excitation(8000, 80.5, padding="same"),
}
metric = metrics.VoiceMetrics(8000, f0_min=200, f0_max=700)
metric.update(other, x)
metric.persistent(True)
results = {
    "default": default(x),
    "paper": paper(x),
    "vocoder": vocoder(x),
    "maps": default.maps(x[:200]),
    "features": package.load_features(here / "voice.wav.npz"),
    "options": default.options,
    "voice": modules["voice"](other, x),
    "excitation": modules["excitation"].sines(default(x).f0),
    "metric": metric.compute(),
}
save("modules.pt.xz", modules)
save("results.pt.xz", results)
save("metric.pt.xz", {"whole": metric, "state": metric.state_dict()})

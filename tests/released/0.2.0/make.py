"""Writes the files in this folder. Run it with release 0.2.0 (commit 849316f) installed."""

import io
import lzma
import shutil
import tempfile
from pathlib import Path

import lightning
import soundfile
import torch

import torch_yangsaf
from recipes.vocoder import model
from torch_yangsaf import YANGSAF, AperiodicityLoss, PitchLoss, Vocoder, load_features
from torch_yangsaf.cli import main

assert torch_yangsaf.__version__ == "0.2.0"
here = Path(__file__).parent
recording = here.parent / "voice.wav"
x = torch.from_numpy(soundfile.read(recording, dtype="float32")[0])


def save(name, content):
    buffer = io.BytesIO()
    torch.save(content, buffer)
    (here / name).write_bytes(lzma.compress(buffer.getvalue()))


with tempfile.TemporaryDirectory() as folder:
    assert main(["analyze", str(recording), "-o", folder]) == 0
    shutil.copy(next(Path(folder).glob("*.npz")), here)

options = {"f0_min": 200, "f0_max": 700, "padding": "same"}
default = YANGSAF(8000, 80.5, band_edges=(700, 2000), silence_db=-70, **options)
paper = YANGSAF.paper(8000, 64, refinement=("T2",), aperiodicity="spectrum", n_fft=64, **options)
vocoder = Vocoder(8000, 200, n_fft=64, **options)
modules = {
    "default": default,
    "paper": paper,
    "pitch": PitchLoss(default),
    "aperiodicity": AperiodicityLoss(default),
    "vocoder": vocoder,
}
results = {
    "default": default(x),
    "paper": paper(x),
    "vocoder": vocoder(x),
    "maps": default.maps(x[:200]),
    "features": load_features(here / "voice.wav.npz"),
    "options": default.options,
}
save("modules.pt.xz", modules)
save("results.pt.xz", results)

lightning.seed_everything(0)
trained = model.Vocoder(8000, 80, width=4, depth=1)
trainer = lightning.Trainer(max_steps=3, limit_val_batches=0, barebones=True)
trainer.fit(trained, torch.utils.data.DataLoader([x] * 3))
with tempfile.TemporaryDirectory() as folder:
    trainer.save_checkpoint(Path(folder, "last.ckpt"))
    (here / "recipe.ckpt.xz").write_bytes(lzma.compress(Path(folder, "last.ckpt").read_bytes()))
with torch.no_grad():
    torch.manual_seed(0)
    save("recipe-output.pt.xz", trained(x[None])[0].half())
    save("recipe-features.pt.xz", tuple(trained.analyzer(x[None])))

"""What release 0.1.0 promised. `released/make.py` wrote the files, with that release."""

import inspect
import io
import lzma
import pickle
import shutil

import numpy as np
import pytest
import soundfile
import torch

import torch_yangsaf
from torch_yangsaf import YANGSAF, AperiodicityLoss, PitchLoss, load_features
from torch_yangsaf.cli import main
from torch_yangsaf.stages import front_end, grid, intake, probability

from .helpers import ROOT, cents, floats, vibrato, voice

FOLDER = ROOT / "tests" / "released"
SIGNATURES = {
    "YANGSAF": "(sample_rate, hop_length, *, f0_min=50.0, f0_max=1100.0, padding='center', "
    "refinement=('H6', 'T10'), aperiodicity='bands', band_edges=None, n_fft=None",
    "YANGSAF.paper": "(sample_rate, hop_length, **options",
    "YANGSAF.forward": "(self, waveform, lengths=None, f0=None",
    "YANGSAF.frame_times": "(self, frames",
    "YANGSAF.to_world": "(self, analysis, row=()",
    "Analysis": "(f0, voiced, voicing, f0_std, aperiodicity, lengths)",
    "Features": "(analysis, times, settings)",
    "PitchLoss": "(analyzer",
    "PitchLoss.forward": "(self, generated, target, lengths=None",
    "AperiodicityLoss": "(analyzer",
    "AperiodicityLoss.forward": "(self, generated, target, lengths=None",
    "lf_voice": "(f0, sample_rate, *, snr=None, seed=0",
    "load_features": "(path",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures_only_grow_at_the_end(name):
    target = torch_yangsaf
    for part in name.split("."):
        target = getattr(target, part)
    parameters = inspect.signature(target).parameters.values()
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    assert str(bare).startswith(SIGNATURES[name])


def test_the_first_tours_calls_give_the_maps():
    octaves = grid.octave_range(40, 1000)
    signal = intake.Downsampler(22050)(intake.Clips(voice()[None], None))[0]
    channels = front_end.FrontEnd(octaves, grid.CONTOUR_HOP)(signal)
    maps = YANGSAF(22050, 256).maps(voice())
    planes = grid.to_hertz(channels.log_frequency), channels.residual
    for old, new in zip(
        (*planes, probability.ProbabilityMap(octaves)(channels)), maps, strict=False
    ):
        torch.testing.assert_close(old.T[:, :201], new)
    torch.testing.assert_close(grid.to_hertz(grid.log_frequencies(octaves)), maps.centres)
    torch.testing.assert_close(torch.arange(201).double() / grid.FRAME_RATE, maps.times)


def test_a_feature_file_of_format_1_opens_whole():
    path = next(FOLDER.glob("*.npz"))
    analysis, times, settings = load_features(path)
    with np.load(path) as stored:
        assert stored["format_version"] == 1
        for name, field in analysis._asdict().items():
            assert np.array_equal(field, stored[name])
    assert cents(analysis.f0, vibrato(times, 240))[10:-10].max() < 2
    assert settings["hop_length"] == 40 and settings["source_rate"] == 8000


def test_a_folder_of_format_1_resumes(tmp_path):
    old = next(FOLDER.glob("*.npz"))
    shutil.copy(old, tmp_path)
    assert main(["analyze", str(FOLDER / "voice.wav"), "-o", str(tmp_path)]) == 0
    assert (tmp_path / old.name).read_bytes() == old.read_bytes()


def test_saved_modules_come_back_with_their_options():
    stored = io.BytesIO(lzma.decompress((FOLDER / "modules.pt.xz").read_bytes()))
    loaded = torch.load(stored, weights_only=False)
    options = {"f0_min": 200, "f0_max": 700, "padding": "same"}
    default = YANGSAF(8000, 80, band_edges=(700, 2000), **options)
    paper = YANGSAF.paper(
        8000, 64, refinement=("T2",), aperiodicity="spectrum", n_fft=64, **options
    )
    x = torch.from_numpy(soundfile.read(FOLDER / "voice.wav", dtype="float32")[0])
    for name, fresh in (("default", default), ("paper", paper)):
        assert repr(loaded[name]) == repr(fresh)
        assert all(map(torch.equal, floats(loaded[name](x)), floats(fresh(x))))
    losses = {
        "pitch": PitchLoss(default),
        "aperiodicity": AperiodicityLoss(default),
        "paper aperiodicity": AperiodicityLoss(paper),
    }
    other = voice(0.5, 270.0, 8000, 15)
    for name, fresh in losses.items():
        again = pickle.loads(pickle.dumps(loaded[name]))
        assert loaded[name](other, x) == again(other, x) == fresh(other, x) > 0.1


def test_modules_pickle_as_their_options():
    module = YANGSAF(24000, 220.5, f0_min=70).eval()
    module.note = "a user's own attribute"
    for one in (module, PitchLoss(module), AperiodicityLoss(module)):
        stored = pickle.dumps(one)
        assert len(stored) < 2000 and b"stages" not in stored
        assert pickle.loads(stored).options == one.options
    twin = pickle.loads(pickle.dumps(module))
    assert twin.note == module.note and not twin.training

"""What each release promised. The `make.py` in its folder wrote the files, with that release."""

import io
import lzma
import pickle
import shutil

import numpy as np
import pytest
import soundfile
import torch

import torch_yangsaf
from torch_yangsaf import (
    YANGSAF,
    AperiodicityLoss,
    Excitation,
    PitchLoss,
    Vocoder,
    VoiceLoss,
    load_features,
    metrics,
)
from torch_yangsaf.cli import main

from ..helpers import ROOT, cents, floats, needs_torchaudio, python, vibrato, voice

FOLDER = ROOT / "tests" / "released"
RELEASES = ["0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0"]


def usual_f0_max(release):
    return 1100 if release < "0.5.0" else 1600


def unpacked(name):
    return io.BytesIO(lzma.decompress((FOLDER / name).read_bytes()))


def recording():
    return torch.from_numpy(soundfile.read(FOLDER / "voice.wav", dtype="float32")[0])


@pytest.mark.parametrize("release", RELEASES)
def test_a_feature_file_of_format_1_opens_whole(release):
    path = FOLDER / release / "voice.wav.npz"
    analysis, times, settings = load_features(path)
    with np.load(path) as stored:
        assert stored["format_version"] == 1
        for name, field in analysis._asdict().items():
            assert np.array_equal(field, stored[name])
    assert cents(analysis.f0, vibrato(times, 240))[10:-10].max() < 2
    assert settings["hop_length"] == 40 and settings["source_rate"] == 8000
    assert repr(load_features(path).analyzer()) == repr(
        YANGSAF(8000, 40, f0_max=usual_f0_max(release))
    )


@pytest.mark.parametrize("release", RELEASES)
def test_a_folder_of_another_release_is_read_but_not_added_to(tmp_path, release, capsys):
    old = FOLDER / release / "voice.wav.npz"
    shutil.copy(old, tmp_path)
    assert main(["analyze", str(FOLDER / "voice.wav"), "-o", str(tmp_path)]) == 2
    assert f"release {release}" in capsys.readouterr().err and main(["stats", str(tmp_path)]) == 0
    assert [x.name for x in tmp_path.iterdir()] == [old.name]
    assert (tmp_path / old.name).read_bytes() == old.read_bytes()


def test_saved_modules_come_back_with_their_options():
    loaded = torch.load(unpacked("0.1.0/modules.pt.xz"), weights_only=False)
    options = {"f0_min": 200, "f0_max": 700, "padding": "same"}
    default = YANGSAF(8000, 80, band_edges=(700, 2000), **options)
    paper = YANGSAF.paper(
        8000, 64, refinement=("T2",), aperiodicity="spectrum", n_fft=64, **options
    )
    x = recording()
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


@pytest.mark.parametrize("release", RELEASES[1:])
def test_modules_saved_as_their_options_come_back_with_them(release):
    loaded, x = torch.load(unpacked(f"{release}/modules.pt.xz"), weights_only=False), recording()
    options = {"f0_min": 200, "f0_max": 700, "padding": "same"}
    default = YANGSAF(8000, 80.5, band_edges=(700, 2000), silence_db=-70, **options)
    paper = YANGSAF.paper(
        8000, 64, refinement=("T2",), aperiodicity="spectrum", n_fft=64, **options
    )
    vocoder, other = Vocoder(8000, 200, n_fft=64, **options), voice(0.5, 270.0, 8000, 15)
    for name, fresh in (("default", default), ("paper", paper), ("vocoder", vocoder)):
        assert repr(loaded[name]) == repr(fresh)
        assert all(map(torch.equal, loaded[name](x), fresh(x)))
    for name, kind in (("pitch", PitchLoss), ("aperiodicity", AperiodicityLoss)):
        assert loaded[name](other, x) == kind(default)(other, x) > 0.1
    if release != "0.2.0":
        assert loaded["voice"](other, x) == VoiceLoss(default)(other, x)
        assert repr(loaded["excitation"]) == repr(Excitation(8000, 80.5, padding="same"))
    if release >= "0.4.0":
        assert loaded["harmonic"](other, x) == torch_yangsaf.HarmonicLoss(default)(other, x) > 0.1
        assert repr(loaded["main voice"]) == repr(
            YANGSAF(8000, 80, f0_max=usual_f0_max(release), voices="main")
        )


@pytest.mark.parametrize("release", RELEASES[1:])
def test_results_come_back_whole(release):
    modules, results = (
        torch.load(unpacked(f"{release}/{name}.pt.xz"), weights_only=False)
        for name in ("modules", "results")
    )
    for name in ("default", "paper", "vocoder"):
        stored, fresh = results[name], modules[name](recording())
        assert type(stored) is type(fresh) and cents(stored.f0, fresh.f0)[3:-3].max() < 1
        assert [x.shape for x in stored] == [x.shape for x in fresh]
    maps = modules["default"].maps(recording()[:200])
    assert type(results["maps"]) is type(maps)
    torch.testing.assert_close(results["maps"].probability, maps.probability, atol=1e-3, rtol=0)
    assert results["options"] == modules["default"].options
    assert type(results["features"]) is torch_yangsaf.Features
    assert results["features"].settings == load_features(FOLDER / release / "voice.wav.npz")[2]
    if release != "0.2.0":
        assert type(results["voice"]) is type(modules["voice"](recording(), recording()))
        sines = modules["excitation"].sines(results["default"].f0)
        torch.testing.assert_close(results["excitation"], sines, atol=1e-4, rtol=0)


@pytest.mark.filterwarnings("ignore:The ``compute`` method")  # a loaded state counts no update
@pytest.mark.parametrize("release", RELEASES[2:])
def test_a_metric_keeps_its_sums_and_goes_on(release):
    stored = torch.load(unpacked(f"{release}/metric.pt.xz"), weights_only=False)
    scores = torch.load(unpacked(f"{release}/results.pt.xz"), weights_only=False)["metric"]
    from_state = metrics.VoiceMetrics(8000, f0_min=200, f0_max=700)
    from_state.persistent(True)
    from_state.load_state_dict(stored["state"])
    for metric in (stored["whole"], from_state):
        found = metric.compute()
        torch.testing.assert_close({name: found[name] for name in scores}, scores)
        metric.update(recording(), recording())
        assert 0.5 < metric.compute()["f0_rmse"] / scores["f0_rmse"] < 0.9


@pytest.mark.parametrize(("release", "count"), [("0.2.0", 6), *((x, 9) for x in RELEASES[2:])])
def test_results_open_with_weights_only(release, count):
    assert len(torch.load(unpacked(f"{release}/results.pt.xz"), weights_only=True)) == count


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.slow
def test_saved_modules_open_before_the_package_is_imported(release, tmp_path):
    (tmp_path / "saved.pt").write_bytes(unpacked(f"{release}/modules.pt.xz").read())
    script = "import sys, torch; print(len(torch.load(sys.argv[1], weights_only=False)))"
    assert python("-c", script, tmp_path / "saved.pt").stdout.strip() in ("5", "7", "9")


def test_a_checkpoint_of_the_recipe_loads_and_sounds_the_same():
    needs_torchaudio()
    from recipes.vocoder import model

    trained = model.Vocoder.load_from_checkpoint(unpacked("0.2.0/recipe.ckpt.xz"))
    expected = torch.load(unpacked("0.2.0/recipe-output.pt.xz")).float()
    # A hertz in one frame moves all later pulses, so the release's own features are played.
    f0, _, voicing, _, aperiodicity, _ = torch.load(unpacked("0.2.0/recipe-features.pt.xz"))
    assert cents(trained(recording()[None])[1].f0, f0).max() < 10
    torch.manual_seed(0)
    generated = trained.generate(recording()[None], f0, voicing, aperiodicity)
    spectra = [
        torch.stft(x, 256, window=torch.hann_window(256), return_complex=True).abs()
        for x in (generated, expected)
    ]
    assert (spectra[0] - spectra[1]).norm() < 0.02 * spectra[1].norm()

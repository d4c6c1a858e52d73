"""The vocoder recipe and its experiments run, at a small size."""

import ast

import pytest
import soundfile
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torch_yangsaf

from ..helpers import (
    ROOT,
    analyzer,
    cents,
    encoded_by_av,
    needs_torchaudio,
    python,
    vibrato,
    voice,
    write_voice,
)

needs_torchaudio()

from recipes.vocoder import data as datasets  # noqa: E402
from recipes.vocoder import experiment, features, spectral  # noqa: E402


def test_it_imports_public_names_only():
    for path in (ROOT / "recipes" / "vocoder").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and "torch_yangsaf" in (node.module or ""):
                assert node.module in ("torch_yangsaf", "torch_yangsaf.metrics"), path
                assert {x.name for x in node.names} <= {*torch_yangsaf.__all__, "VoiceMetrics"}


def test_a_lists_missing_rows_are_reported(tmp_path):
    for name in "abc":
        write_voice(tmp_path / "wavs" / f"{name}.wav")
    (tmp_path / "metadata.csv").write_text("a|Hi, there.\ngone|Ho\n\nwavs/c.wav|Hum\n")
    with pytest.warns(UserWarning, match="line 2, names no file: gone") as said:
        module = datasets.AudioFolder(str(tmp_path / "metadata.csv"), held_out=1)
    assert len(said) == 1 and [x.path.name for x in module.crops.sources] == ["a.wav"]


@pytest.mark.parametrize("length", [8192, 8000])
def test_the_inverse_transform_is_torchs_but_reads_nothing_back(length):
    window, spectrum = torch.hann_window(1024), torch.randn(2, 513, length // 256 + 1).cfloat()
    wanted = torch.istft(spectrum, 1024, 256, window=window, length=length)
    torch.testing.assert_close(spectral.inverse_stft(spectrum, window, 256, length), wanted)
    on_meta = spectral.inverse_stft(spectrum.to("meta"), window.to("meta"), 256, length)
    assert on_meta.shape == wanted.shape


def test_crops_come_from_mp3s_that_overstate_their_length(tmp_path):
    quiet_then_loud = torch.cat([torch.zeros(8000), voice(3.0, 150.0, 16000, 5)]).numpy()
    for name in "ab":
        (tmp_path / f"{name}.mp3").write_bytes(encoded_by_av(quiet_then_loud, 16000, "mp3"))
    assert soundfile.info(tmp_path / "a.mp3").frames > 2 * len(quiet_then_loud)
    crops = datasets.AudioFolder(str(tmp_path), held_out=1).crops
    levels = torch.stack([crops[index].std() for index in range(40)])
    assert (levels > 0.01).float().mean() > 0.8


def test_a_compressed_file_is_decoded_once_for_all_its_crops(tmp_path, monkeypatch):
    for name in ("a.mp3", "b.ogg", "c.wav"):
        write_voice(tmp_path / "audio" / name, 1.0)
    crops = datasets.AudioFolder(
        str(tmp_path / "audio"), held_out=1, cache=str(tmp_path / "cache")
    ).crops
    opened, original = [], datasets.read_whole
    monkeypatch.setattr(
        datasets, "read_whole", lambda path: opened.append(path.name) or original(path)
    )
    assert all(crops[index].std() > 0.05 for index in range(20))
    assert sorted(opened) == ["a.mp3", "b.ogg"]


@pytest.mark.parametrize("variant", features.VARIANTS, ids=" ".join)
def test_each_variant_of_the_experiment_trains_on_the_true_f0(variant):
    example = features.example(voice(1.0, 120.0, features.RATE).double().numpy(), *variant)
    assert cents(example.f0, vibrato(torch.arange(101) / 100)).median() < 15
    assert (example.aperiodicity[0].median() < 0.1) == (variant[1] != "none")
    assert all(x.isfinite().all() for x in features.trained([example], 1, 0).parameters())


@pytest.mark.slow
@pytest.mark.parametrize("name", experiment.SET_UPS)
def test_each_loss_changes_what_the_experiment_trains(name):
    audio, made = voice(1.0)[None, :8192], []
    batches = [(audio, target := experiment.ANALYZER(audio))]
    for added in ("nothing", "CombLoss"):
        made.append(
            experiment.trained(experiment.SET_UPS[name], added, batches * 2, 0)(audio, target)
        )
    assert made[0].isfinite().all() and not torch.equal(*made)


@pytest.mark.slow
def test_the_experiment_judges_a_copy_perfect_and_a_sharp_one_wrong():
    real = voice(2.0).double().numpy()
    assert experiment.judged(lambda x, _: x, [real])[2:] == [100, 0, 0]
    assert experiment.judged(lambda *_: voice(2.0, 125.0)[None], [real])[2] == 0


@pytest.mark.slow
def test_the_vocoder_trains_on_two_processes_resumes_and_shifts_pitch(tmp_path):
    for number, rate in enumerate((16000, 22050, 22050, 22050)):
        write_voice(tmp_path / "audio" / f"{number}.wav", 0.5, 120.0 + 20 * number, rate)
    command = [
        "-m",
        "recipes.vocoder",
        "fit",
        f"--data.folder={tmp_path / 'audio'}",
        "--data.held_out=2",
    ]
    command += [
        "--data.batch_size=2",
        "--data.epoch_steps=4",
        "--model.width=16",
        "--trainer.accelerator=cpu",
    ]
    command += [f"--trainer.default_root_dir={tmp_path}", "--trainer.log_every_n_steps=1"]
    result = python(
        *command, "--trainer.max_steps=2", "--trainer.devices=2", "--trainer.strategy=ddp"
    )
    assert result.returncode == 0 and "2 processes" in result.stderr, result.stderr
    logs = tmp_path / "lightning_logs"
    tags = EventAccumulator(str(logs / "version_0")).Reload().Tags()
    assert {"train/pitch", "train/aperiodicity", "val/mel", "val/voicing_f1"} <= set(
        tags["scalars"]
    ) and tags["audio"]
    result = python(
        *command, "--trainer.max_steps=6", f"--ckpt_path={next(logs.rglob('*step=2.ckpt'))}"
    )
    assert result.returncode == 0, result.stderr
    files = next(logs.rglob("*step=6.ckpt")), tmp_path / "audio" / "1.wav", tmp_path / "up.wav"
    result = python("-m", "recipes.vocoder.resynthesize", *files, "--semitones=4")
    assert result.returncode == 0, result.stderr
    before, after = (analyzer()(torch.from_numpy(soundfile.read(path)[0])).f0 for path in files[1:])
    assert cents(after, before).median() == pytest.approx(400, abs=10)

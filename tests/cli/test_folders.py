"""A feature folder stays true to its recordings, and no command replaces a user's file."""

import os
import shutil

import numpy as np
import pytest
import soundfile
import torch

from torch_yangsaf import load_features
from torch_yangsaf.corpus.ranks import Ranks

from ..helpers import phrase, voice, write_voice
from .test_command import contents


@pytest.fixture
def done(tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("x/0.wav", "x/1.wav", "y/2.wav"):
        write_voice(tmp_path / "a" / name)
    assert run("analyze", "a", "-o", "f")[0] == 0
    return tmp_path / "f"


def test_another_corpus_of_the_same_names_is_refused_after_a_move(done, tmp_path, run):
    os.rename("a", "moved")
    assert run("analyze", "moved", "-o", "f")[1].startswith("0 analysed")
    write_voice(tmp_path / "b" / "x" / "0.wav", f0=220.0)
    before = contents(done)
    status, _, errors = run("analyze", "b", "-o", "f")
    assert status == 2 and "holds the features of" in errors and contents(done) == before


def test_linked_subfolders_are_followed(done, tmp_path, run):
    shutil.move(done / "x", "disk")
    (done / "x").symlink_to(tmp_path / "disk")
    assert '"files": 3' in run("stats", "f", "--json")[1]
    (done / "y" / "2.wav.npz").unlink()
    assert run("analyze", "a", "-o", "f", "--hop-ms", 10)[0] == 2
    os.rename("disk", "unplugged")
    status, _, errors = run("analyze", "a/y", "-o", "f")
    assert status == 1 and "leads nowhere" in errors and run("stats", "f")[0] == 1


def test_a_damaged_array_is_redone_and_a_stale_table_named(done, run):
    path = done / "x" / "0.wav.npz"
    whole = path.read_bytes()
    place = whole.index(b"f0.npy") + 200
    path.write_bytes(whole[:place] + b"\xff" * 8 + whole[place + 8 :])
    assert run("analyze", "a", "-o", "f", "--csv")[1].startswith("1 analysed")
    assert load_features(path).analysis.f0.isfinite().all()
    table = done / "x" / "1.wav.csv"
    table.write_text(table.read_text()[:-200])
    assert "1.wav.csv" in run("analyze", "a", "-o", "f")[2]


def test_features_without_a_recording_are_named_and_kept(done, run):
    os.rename("a/x/0.wav", "a/x/new.wav")
    status, _, errors = run("analyze", "a", "-o", "f")
    assert status == 0 and "0.wav) were renamed or deleted" in errors and len(contents(done)) == 4


@pytest.mark.parametrize(
    "command",
    [
        "stats f --csv mine.csv",
        "stats f --plot mine.png",
        "compare a a --csv mine.csv",
        "plot a/x/0.wav -o mine.jpg",
        "resynthesize a/x/0.wav -o mine.wav",
        "resynthesize a/x/0.wav -o mine.flac",
        "resynthesize a/x/0.wav -o mine.mp3",
        "separate a/x/0.wav -o . 0.noise.wav",
    ],
)
def test_a_command_replaces_a_file_only_when_told_to(done, tmp_path, run, command):
    *words, name = command.split()
    words += [] if "separate" in words else [name]
    (tmp_path / name).write_text("LJ001|Hello.\n")
    status, _, errors = run(*words)
    assert status == 2 and "--overwrite" in errors
    assert (tmp_path / name).read_text() == "LJ001|Hello.\n"
    assert run(*words, "--overwrite")[0] == 0 and run(*words)[0] == 2
    assert (tmp_path / name).stat().st_size > 100


@pytest.mark.parametrize("rate", [22050, 44100])
@pytest.mark.parametrize(("flags", "seconds"), [([], 0.005), (["--hop-ms", 10], 0.01)])
def test_a_hop_in_milliseconds_is_exact(tmp_path, run, rate, flags, seconds):
    run("analyze", write_voice(tmp_path / "a.wav", 1.0, rate=rate), "-o", tmp_path, *flags)
    times = load_features(tmp_path / "a.wav.npz").times
    torch.testing.assert_close(times, torch.arange(round(1 / seconds) + 1).double() * seconds)


def test_a_leftover_rank_says_what_is_left_undone(done, run, monkeypatch):
    monkeypatch.setenv("RANK", "0")
    monkeypatch.setenv("WORLD_SIZE", "8")
    last = run("analyze", "a", "-o", "g", "--batch-size", 1)[1].splitlines()[-1]
    assert "2 of 3 files are left undone" in last and "RANK=0" in last


@pytest.mark.parametrize(("variables", "index"), [({"RANK": "3"}, 3), ({"RANK": "5"}, 1)])
def test_each_rank_takes_its_own_gpu(monkeypatch, variables, index):
    for name, value in (variables | {"WORLD_SIZE": "8"}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setattr(torch, "zeros", lambda *_, **__: torch.ones(1))
    assert Ranks(False).device("cuda") == torch.device("cuda", index)


def test_the_two_parts_add_up_without_clipping(tmp_path, run):
    x = 3 * phrase(16000).numpy()
    soundfile.write(tmp_path / "my.wav", x, 16000, "FLOAT")
    assert run("separate", tmp_path / "my.wav", "-o", tmp_path / "parts")[0] == 0
    periodic, noise = (
        soundfile.read(tmp_path / "parts" / f"my.{part}.wav")[0] for part in ("periodic", "noise")
    )
    assert np.abs(periodic + noise - x).max() < 1e-6 and noise[:6000].std() < 0.1 * x.std()


@pytest.mark.parametrize(("f0", "flags"), [(700.0, ["--f0-max", 400]), (70.0, ["--f0-min", 120])])
def test_stats_names_a_voice_outside_the_range(tmp_path, run, f0, flags):
    soundfile.write(tmp_path / "out.wav", torch.cat([voice(f0=200.0), voice(f0=f0)]), 22050)
    write_voice(tmp_path / "in.wav", 1.0, 200.0)
    run("analyze", tmp_path, "-o", tmp_path / "f", *flags)
    (line,) = [x for x in run("stats", tmp_path / "f")[1].splitlines() if "outside the range" in x]
    assert "out.wav" in line


@pytest.mark.parametrize("delay", [0.165, 0.4])
def test_a_delay_over_the_limit_is_refused_and_found_with_the_flag(tmp_path, run, delay):
    x = torch.cat([phrase(16000), voice(0.3, 170.0, 16000), phrase(16000).flip(0)]).numpy()
    paths = tmp_path / "a.wav", tmp_path / "b.wav"
    for path, samples in zip(paths, (x, np.pad(x, (int(16000 * delay), 0))[: len(x)]), strict=True):
        soundfile.write(path, samples, 16000)
    status, _, errors = run("compare", *paths)
    assert status != 0 and "--max-delay" in errors
    assert f'"median_delay": {delay}' in run("compare", *paths, "--max-delay", 0.5, "--json")[1]

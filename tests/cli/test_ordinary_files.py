"""Ordinary lists and folders are read as they are, and nothing that exists is replaced."""

import errno
import os
import pickle

import numpy as np
import pytest
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st

from torch_yangsaf import load_features
from torch_yangsaf.corpus import output
from torch_yangsaf.corpus.inputs import find_recordings

from ..helpers import cents, voice, write_voice

NAMES = ["Łódź_00{}", "C♯4_{}", "a_C#4_{}", "a+AGE-{}", "~{{{}~}}", "声{}", "é{}", "Ğ{}"]


@given(st.sampled_from(NAMES), st.integers(1, 4), st.sampled_from(["", "|hə\u02c8loʊ", "|Hello."]))
def test_valid_utf8_is_read_as_utf8(tmp_path_factory, name, rows, text):
    folder, names = tmp_path_factory.mktemp("list"), [f"{name.format(n)}.wav" for n in range(rows)]
    for file in names:
        (folder / file).touch()
    (folder / "list.txt").write_text("".join(f"{x}{text}\n" for x in names), "utf-8")
    assert [x.name for x in find_recordings([folder / "list.txt"])[0]] == names


def test_one_name_that_is_not_ascii_counts_however_late_it_comes(tmp_path):
    (tmp_path / "é.wav").touch()
    (tmp_path / "list.txt").write_text("# a comment\n" * 50_000 + "é.wav\n", "utf-8")
    assert [x.name for x in find_recordings([tmp_path / "list.txt"])[0]] == ["é.wav"]


@pytest.mark.parametrize(
    ("first", "others"),
    [
        ("take one", "a"),
        ("speaker one", "in"),
        ("my takes/one", "in/a.wav"),
        ("a b.m4p", "in/a.wav"),
    ],
)
def test_a_missing_first_row_is_no_title(tmp_path, run, first, others):
    write_voice(tmp_path / "in" / "a.wav"), write_voice(tmp_path / "a.wav")
    (tmp_path / "list.txt").write_text(f"{first}\n{others}\n")
    status, out, errors = run("analyze", tmp_path / "list.txt", "-o", tmp_path / "out")
    assert status == 1 and first in errors and out.startswith("1 analysed")


def test_a_parent_is_that_of_where_a_link_leads(tmp_path):
    wanted = write_voice(tmp_path / "disk" / "wavs" / "a.wav")
    write_voice(tmp_path / "wavs" / "a.wav")
    (tmp_path / "disk" / "lists").mkdir()
    (tmp_path / "lists").symlink_to(tmp_path / "disk" / "lists")
    (tmp_path / "lists" / "list.txt").write_text("../wavs/a.wav\n")
    (found,), _ = find_recordings([tmp_path / "lists" / "list.txt"])
    assert os.path.samefile(found.source, wanted)


def test_features_under_a_dot_folder_are_counted_and_checked(tmp_path, run):
    write_voice(tmp_path / ".cache" / "a.wav")
    (tmp_path / "list.txt").write_text(".cache/a.wav\n")
    assert run("analyze", tmp_path / "list.txt", "-o", tmp_path / "out")[0] == 0
    assert "0 of 1 files" in run("stats", tmp_path / "out")[1]
    other = write_voice(tmp_path / "b.wav")
    status, _, errors = run("analyze", other, "-o", tmp_path / "out", "--hop-ms", 10)
    assert status == 2 and "other settings" in errors


@pytest.mark.parametrize("flags", [[], ["--csv"]])
def test_a_corrected_table_outlives_its_archive(tmp_path, run, flags):
    command = "analyze", write_voice(tmp_path / "a.wav"), "-o", tmp_path
    run(*command, "--csv")
    table = tmp_path / "a.wav.csv"
    table.write_text(corrected := table.read_text().replace(",1,", ",0,", 1))
    (tmp_path / "a.wav.npz").unlink()
    assert "a.wav.csv" in run(*command, *flags)[2] and table.read_text() == corrected


@pytest.mark.parametrize("writes", [0, 1])
def test_a_stopped_overwrite_keeps_the_table(tmp_path, run, monkeypatch, writes):
    command, write = (
        ("analyze", write_voice(tmp_path / "a.wav"), "-o", tmp_path),
        output.write_atomically,
    )
    run(*command, "--csv")
    left = [write] * writes

    def stopping(*arguments):
        if not left:
            raise KeyboardInterrupt
        left.pop()(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(output, "write_atomically", stopping)
        assert run(*command, "--overwrite", "--hop-ms", 10)[0] == 130
    assert (tmp_path / "a.wav.csv").exists() and run(*command, "--overwrite", "--hop-ms", 10)[
        0
    ] == 0
    assert len((tmp_path / "a.wav.csv").read_text().splitlines()) == 1 + 31


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EAGAIN])
def test_a_mount_without_locks_is_written_unlocked(tmp_path, run, monkeypatch, number):
    def refusing(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refusing)
    monkeypatch.setattr(output, "LOCK_SECONDS", 0.1)
    status, out, _ = run("analyze", write_voice(tmp_path / "a.wav"), "-o", tmp_path / "out")
    assert status == 0 and out.startswith("1 analysed")


@pytest.mark.parametrize(
    ("gain", "flags"), [(1, "--sample-rate 22050"), (0, "--channel 1"), (-1, "")]
)
def test_features_read_the_audio_that_they_were_made_from(tmp_path, run, gain, flags):
    low, high = (voice(0.5, f0, 16000).numpy() for f0 in (120.0, 290.0))
    channels = np.stack([low, gain * low if gain else high], 1)
    soundfile.write(path := tmp_path / "a.wav", channels, 16000)
    run("analyze", path, "-o", tmp_path, *flags.split())
    features = pickle.loads(pickle.dumps(load_features(tmp_path / "a.wav.npz")))
    torch.save(features, tmp_path / "saved.pt")
    audio = torch.load(tmp_path / "saved.pt", weights_only=True).read_audio(path)
    assert cents(features.analyzer()(audio).f0, features.analysis.f0).max() < 0.01
    soundfile.write(path, channels[::-1], 16000)
    with pytest.raises(ValueError, match=r"a\.wav: it is not the recording"):
        features.read_audio(path)


@pytest.mark.parametrize("command", ["resynthesize -o out.wav --semitones -3", "separate -o parts"])
def test_a_note_over_the_range_is_named_with_its_flag(tmp_path, run, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    name, *flags = command.split()
    status, _, errors = run(name, write_voice(tmp_path / "a.wav", 0.5, 1850.0), *flags)
    assert status == 1 and "--f0-max" in errors
    assert run(name, "a.wav", *flags, "--f0-max", 2200, "--overwrite")[0] == 0

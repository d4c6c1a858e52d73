"""`yangsaf compare`."""

import csv
import json
import sys

import numpy as np
import pytest
import soundfile

from ..helpers import voice, write_voice

SHARP = 150 * 2 ** (40 / 1200)


def test_folders_pair_up_whatever_the_extension_rate_and_last_frames(tmp_path, run, monkeypatch):
    monkeypatch.setitem(sys.modules, "torchmetrics", None)
    for name in ("a", "deep/b, é.v2"):
        write_voice(tmp_path / "real" / f"{name}.flac", 1.0, 150.0, 44100)
    write_voice(tmp_path / "made" / "a.wav", 0.97, SHARP, 22050)
    write_voice(tmp_path / "made" / "deep/b, é.v2.WAV", 1.02, 300.0, 48000)
    table = tmp_path / "new" / "scores.csv"
    status, out, errors = run(
        "compare", tmp_path / "real", tmp_path / "made", "--json", "--csv", table
    )
    pooled = json.loads(out)
    assert (status, errors) == (0, "") and len(pooled) == 5
    assert pooled["f0_rmse"] == pytest.approx(40, abs=0.5) and pooled["voicing_f1"] > 0.99
    assert pooled["gross_error"] == pytest.approx(0.5, abs=0.02)
    first, second = csv.DictReader(table.read_text("utf-8").splitlines())
    assert (first["name"], first["seconds"], float(first["gross_error"])) == ("a.flac", "0.970", 0)
    assert (second["name"], second["f0_rmse"]) == ("deep/b, é.v2.flac", "nan")


def test_every_file_that_is_left_out_is_named(tmp_path, run):
    real, made = tmp_path, tmp_path / "made"
    for name in ("good.wav", "long.wav", "lost.wav", "bad.wav", "twice.wav", "twice.flac"):
        write_voice(real / name)
    for name in ("good.wav", "extra.wav", "twice.ogg"):
        write_voice(made / name)
    write_voice(made / "long.wav", 0.6)
    (made / "bad.wav").write_text("hello")
    status, out, errors = run("compare", real, made)
    assert status == 1 and out.startswith("1 compared") and errors.count("\n") == 7
    for said in ("long.wav: its length is 0.60 s", "lost.wav: unpaired", "extra.wav: unpaired"):
        assert said in errors
    assert "bad.wav: not audio" in errors and errors.count("but for the extension") == 3


def test_two_files_need_not_share_a_name_or_hold_a_voice(tmp_path, run):
    soundfile.write(tmp_path / "a.wav", np.zeros(8000), 16000)
    soundfile.write(tmp_path / "b.flac", voice(0.5, 150.0, 16000), 16000)
    status, out, _ = run("compare", tmp_path / "b.flac", tmp_path / "a.wav", "--json")
    assert status == 0 and json.loads(out)["f0_rmse"] is None and json.loads(out)["voicing_f1"] == 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("a.wav absent.wav", "absent.wav: no such file"),
        ("a.wav .", "two files or two folders"),
        ("a.wav a.wav --csv a.wav", "names an audio file"),
        ("a.wav a.wav --f0-min 5", "try --f0-min 50"),
        (". empty", "no pair could be compared"),
    ],
)
def test_what_cannot_start_is_named(tmp_path, run, monkeypatch, arguments, said):
    monkeypatch.chdir(tmp_path)
    write_voice(tmp_path / "a.wav")
    (tmp_path / "empty").mkdir()
    status, out, errors = run("compare", *arguments.split())
    assert (status, out) == (2, "") and said in errors.splitlines()[-1]

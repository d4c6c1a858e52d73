"""`yangsaf compare`."""

import csv
import json
import sys

import numpy as np
import pytest
import soundfile

from ..helpers import phrase, voice, write_voice
from ..training.test_metrics import KEYS

SHARP = 150 * 2 ** (40 / 1200)


def test_folders_pair_up_whatever_the_extension_rate_and_last_frames(tmp_path, run, monkeypatch):
    monkeypatch.setitem(sys.modules, "torchmetrics", None)
    for name in ("a", "deep/b, é.v2"):
        write_voice(tmp_path / "real" / f"{name}.flac", 1.0, 150.0, 44100)
    write_voice(tmp_path / "made" / "a.wav", 0.97, SHARP, 22050)
    write_voice(tmp_path / "made" / "deep/b, é.v2.WAV", 0.92, 300.0, 48000)
    table = tmp_path / "new" / "scores.csv"
    status, out, errors = run(
        "compare", tmp_path / "real", tmp_path / "made", "--json", "--csv", table
    )
    pooled = json.loads(out)
    assert status == 0 and list(pooled)[: len(KEYS)] == list(KEYS)
    assert errors.count("\n") == 1 and "v2.WAV: unlike" in errors and "--semitones" in errors
    assert pooled["f0_rmse"] is None and pooled["voicing_f1"] > 0.99
    assert pooled["gross_error"] == pytest.approx(0.92 / 1.89, abs=0.01)
    first, second = csv.DictReader(table.read_text("utf-8").splitlines())
    assert (first["name"], first["seconds"], float(first["gross_error"])) == ("a.flac", "0.970", 0)
    assert float(first["f0_rmse"]) == pytest.approx(40, abs=0.5)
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
    for said in ("long.wav: its length is 0.60 s", "1 reference (lost.wav)", "extra.wav: unpaired"):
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
        ("a.wav a.wav --csv a.wav", "a.wav exists"),
        ("a.wav a.wav --f0-min 5", "try --f0-min 50"),
        ("a.wav a.wav --max-delay -1", "from 0 to 10"),
        ("a.wav a.wav --channel 1", "no pair could be compared"),
        (". empty", "no pair could be compared"),
    ],
)
def test_what_cannot_start_is_named(tmp_path, run, monkeypatch, arguments, said):
    monkeypatch.chdir(tmp_path)
    write_voice(tmp_path / "a.wav")
    (tmp_path / "empty").mkdir()
    status, out, errors = run("compare", *arguments.split())
    assert (status, out) == (2, "") and said in errors.splitlines()[-1]


def write_all(folder, names, samples=None):
    folder.mkdir(exist_ok=True)
    for name in names:
        soundfile.write(folder / name, phrase(16000) if samples is None else samples, 16000)


@pytest.mark.parametrize("samples", [-2000, 400, 2300])
def test_a_delay_is_taken_out_and_reported(tmp_path, run, samples):
    x = np.pad(phrase(16000), 2000)
    write_all(tmp_path / "real", ["a.wav"], x)
    write_all(tmp_path / "made", ["a.wav"], np.pad(x, (2300, 0))[2300 - samples :])
    folders, table = (tmp_path / "real", tmp_path / "made"), tmp_path / "rows.csv"
    status, out, errors = run("compare", *folders, "--csv", table)
    (row,) = csv.DictReader(table.read_text().splitlines())
    assert (status, errors) == (0, "") and f"median delay {samples / 16:.1f} ms" in out
    assert float(row["delay"]) == samples / 16000 and float(row["f0_rmse"]) < 0.1
    if samples == 400:
        plain = json.loads(run("compare", *folders, "--json", "--max-delay", 0)[1])
        assert plain["f0_rmse"] > 20 and plain["median_delay"] == 0


def test_a_shift_that_was_asked_for_is_no_error(tmp_path, run):
    files = write_voice(tmp_path / "a.wav", 1, 150.0), write_voice(tmp_path / "b.wav", 1, 2 * SHARP)
    assert "nan           (over a tenth of the frames are gross" in run("compare", *files)[1]
    _, out, errors = run("compare", *files, "--semitones", 12, "--json")
    assert json.loads(out)["f0_rmse"] == pytest.approx(40, abs=1) and not errors


@pytest.mark.parametrize("suffix", ["_generated", "-gen.e2e"])
@pytest.mark.parametrize("made", ["made", "real"])
def test_a_suffix_is_suggested_and_taken(tmp_path, run, suffix, made):
    write_all(tmp_path / "real", ["a.flac", "a_1.flac"])
    write_all(tmp_path / made, [f"a{suffix}.wav", f"a_1{suffix}.wav"])
    folders = tmp_path / "real", tmp_path / made
    if made == "made":
        status, _, errors = run("compare", *folders)
        assert status == 2 and errors.count("\n") == 1 and errors.endswith(f"{suffix}\n")
    status, out, errors = run("compare", *folders, f"--suffix={suffix}")
    assert (status, errors) == (0, "") and out.startswith("2 compared")


def test_unused_references_and_strays_take_a_line_each(tmp_path, run):
    write_all(tmp_path / "real", [f"{n}.wav" for n in range(40)])
    write_all(tmp_path / "made", ["3.wav"])
    status, _, errors = run("compare", tmp_path / "real", tmp_path / "made")
    assert status == 0 and errors.count("\n") == 1 and "39 references (such as 0.wav" in errors
    status, _, errors = run("compare", tmp_path / "made", tmp_path / "real")
    assert status == 1 and errors.count("\n") == 1 and "39 files" in errors


@pytest.mark.parametrize("kind", ["silent", "noise", "half", "backwards"])
def test_a_ruined_file_among_good_ones_is_named(tmp_path, run, kind):
    x = phrase(16000).numpy()
    noise = np.random.default_rng(0).standard_normal(len(x)) / 10
    ruined = {"silent": 0 * x, "noise": noise, "half": x * (np.arange(len(x)) < 8000)}
    for side in ("real", "made"):
        write_all(tmp_path / side, [f"{n}.wav" for n in range(4)])
    write_all(tmp_path / "made", ["2.wav"], ruined.get(kind, x[::-1]))
    status, _, errors = run("compare", tmp_path / "real", tmp_path / "made")
    assert status == 0 and errors.count("\n") == 1 and "2.wav: unlike its reference" in errors


def test_intervals_and_counts_follow_the_files(tmp_path, run):
    errors = np.linspace(10, 50, 12)
    for number, error in enumerate(errors):
        write_voice(tmp_path / "real" / f"{number}.wav", 0.5, 150.0)
        write_voice(tmp_path / "made" / f"{number}.wav", 0.5, 150 * 2 ** (error / 1200))
    found = json.loads(run("compare", tmp_path / "real", tmp_path / "made", "--json")[1])
    margin = 1.96 * np.std(errors**2) / np.sqrt(12) * np.array([-1, 1])
    expected = np.sqrt(np.mean(errors**2) + margin)
    assert [found["f0_rmse_low"], found["f0_rmse_high"]] == pytest.approx(expected, abs=1)
    assert found["f0_rmse_frames"] == found["periodicity_rmse_frames"] == 12 * 51


@pytest.mark.skipif(sys.platform == "win32", reason="it allows no such names")
def test_names_stay_text_in_the_table(tmp_path, run):
    names = ["+1.wav", "-2.wav", "=3.wav", "@4.wav", "a\rb.wav", "c\nd.wav", "e;=5.wav"]
    write_all(tmp_path / "real", names, voice(0.1))
    run("compare", tmp_path / "real", tmp_path / "real", "--csv", tmp_path / "rows.csv")
    with open(tmp_path / "rows.csv", newline="") as file:
        found = [row["name"] for row in csv.DictReader(file)]
    assert found == [f"'{name}" for name in names[:4]] + names[4:]
    assert b'"e;=5.wav"' in (tmp_path / "rows.csv").read_bytes()


def test_a_channel_of_a_stereo_reference_against_mono_output(tmp_path, run):
    x = voice(0.5, 150.0, 16000).numpy()
    write_all(tmp_path, ["real.wav"], np.stack([voice(0.5, 260.0, 16000), x], 1))
    write_all(tmp_path, ["made.wav"], x)
    files = tmp_path / "real.wav", tmp_path / "made.wav"
    assert json.loads(run("compare", *files, "--channel", 1, "--json")[1])["f0_rmse"] == 0

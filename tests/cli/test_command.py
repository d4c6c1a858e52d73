"""The `yangsaf` command, end to end."""

import csv
import errno
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile
import torch

from torch_yangsaf import YANGSAF, Analysis, __version__, load_features
from torch_yangsaf.cli import main
from torch_yangsaf.cli.parser import build_parser
from torch_yangsaf.corpus import run as corpus_run

from ..helpers import ROOT, analyzer, cents, decibels, floats, python, write_voice

VOICES = {
    "a.wav": (16000, 110.0),
    "a.flac": (16000, 150.0),
    "sub/né $x$ [1].v2.WAV": (44100, 220.0),
}


@pytest.fixture
def corpus(tmp_path):
    for name, (rate, f0) in VOICES.items():
        write_voice(tmp_path / "in" / name, 0.3 + f0 / 5000, f0, rate)
    return tmp_path / "in"


def files(folder):
    return {str(p.relative_to(folder)): p for p in folder.rglob("*") if p.is_file()}


def stamps(folder):
    return {name: (p.stat().st_ino, p.stat().st_mtime_ns) for name, p in files(folder).items()}


def contents(folder):
    return {name: path.read_bytes() for name, path in files(folder).items()}


def test_features_mirror_the_tree_and_match_the_module(corpus, tmp_path, run):
    status, out, err = run("analyze", corpus, "-o", tmp_path / "out", "--hop-ms", 10, "--csv")
    assert (status, err) == (0, "") and out.startswith("3 analysed")
    assert set(files(tmp_path / "out")) == {
        name + end for name in VOICES for end in (".npz", ".csv")
    }
    for name, (rate, _) in VOICES.items():
        expected = analyzer(rate=rate, hop=rate // 100)(
            torch.from_numpy(soundfile.read(corpus / name, dtype="float32")[0])
        )
        with np.load(tmp_path / "out" / f"{name}.npz") as plain:
            assert set(plain) == {
                *Analysis._fields,
                "times",
                "settings",
                "release",
                "format_version",
                "source",
                "source_sha256",
            }
            assert (
                plain["format_version"] == 1
                and json.loads(str(plain["settings"]))["sample_rate"] == rate
            )
        analysis, times, _ = load_features(tmp_path / "out" / f"{name}.npz")
        assert cents(analysis.f0, expected.f0).max() < 0.1 and analysis.lengths == expected.lengths
        assert decibels(analysis.aperiodicity, expected.aperiodicity).max() < 0.2
        assert times.tolist() == pytest.approx([k / 100 for k in range(len(times))])
        rows = list(csv.DictReader((tmp_path / "out" / f"{name}.csv").read_text().splitlines()))
        assert [float(row["f0"]) for row in rows] == pytest.approx(analysis.f0.tolist(), abs=1e-3)
        assert float(rows[9]["aperiodicity_0_1000"]) == pytest.approx(
            float(analysis.aperiodicity[0, 9]), abs=1e-6
        )


def test_options_reach_the_analyser(corpus, tmp_path, run):
    flags = "--paper --sample-rate 8000 --hop-length 100 --padding same --refinement H3 H10"
    flags += " --aperiodicity none --f0-max 500 --channel 0 --workers 2 --batch-size 1"
    assert run("analyze", corpus, "-o", tmp_path / "out", *flags.split())[0] == 0
    for name, (rate, f0) in VOICES.items():
        analysis, times, settings = load_features(tmp_path / "out" / f"{name}.npz")
        assert (
            analysis.aperiodicity is None
            and times[0] == 50 / 8000
            and cents(analysis.f0.median(), f0) < 40
        )
        assert (settings["method"], settings["refinement"], settings["source_rate"]) == (
            "paper",
            ["H3", "H10"],
            rate,
        )


def test_a_second_run_redoes_only_what_changed(corpus, tmp_path, run):
    out = tmp_path / "out"
    run("analyze", corpus, "-o", out)
    before = stamps(out)
    assert (
        "3 skipped" in run("analyze", corpus, "-o", out, "--f0-min", 50)[1]
        and stamps(out) == before
    )
    write_voice(corpus / "a.wav", 0.322, 300.0)
    (out / "sub/né $x$ [1].v2.WAV.npz").write_bytes(b"PK damaged")
    assert run("analyze", corpus, "-o", out, "--csv")[1].startswith("2 analysed")
    assert stamps(out)["a.flac.npz"] == before["a.flac.npz"] and len(files(out)) == 6
    assert cents(load_features(out / "a.wav.npz").analysis.f0.median(), 300) < 40


def test_settings_are_not_mixed(corpus, tmp_path, run):
    out = tmp_path / "out"
    run("analyze", corpus / "a.wav", "-o", out, "--csv")
    before = stamps(out)
    status, _, err = run("analyze", corpus / "a.flac", "-o", out, "--hop-length", 160)
    assert status == 2 and "hop_length 80, not 160" in err and stamps(out) == before
    assert run("analyze", corpus, "-o", out, "--hop-length", 160, "--overwrite")[::2] == (0, "")
    frames = load_features(out / "a.wav.npz").analysis.lengths
    assert frames == 33 and len((out / "a.wav.csv").read_text().splitlines()) == 34


def test_other_peoples_files_are_kept(corpus, tmp_path, run):
    np.savez(corpus / "a.wav.npz", mel=np.zeros(3))
    np.savez(corpus / "a.flac.npz", format_version=2)
    before = contents(corpus)
    status, _, err = run("analyze", corpus, "-o", corpus)
    assert status == 1 and "not a feature file" in err and "upgrade torch_yangsaf" in err
    assert before.items() < contents(corpus).items()


def test_a_bad_file_does_not_stop_the_run(corpus, tmp_path, run):
    (corpus / "text\n.wav").write_text("hello")
    soundfile.write(corpus / "nan.wav", np.full(5000, np.nan), 16000, "FLOAT")
    write_voice(corpus / "slow.wav", rate=4000)
    write_voice(corpus / ("n" * 250 + ".wav"))
    status, out, err = run("analyze", corpus, tmp_path / "absent.wav", "-o", tmp_path / "out")
    assert status == 1 and "5 failed" in out and len(err.splitlines()) == 5
    assert all(
        name in err for name in ("text\\n.wav", "nan.wav", "slow.wav", "absent.wav", "too long")
    )
    assert len(files(tmp_path / "out")) == 3


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--hop-length 0", "--hop-length: must be above 0"),
        ("--hop-ms nan", "--hop-ms: must be finite"),
        ("--f0-min 900 --f0-max 100", "--f0-max 100.0; try --f0-min 50 --f0-max 1600"),
        ("--refinement Q1", "try --refinement H3 T10 T10, or --refinement none"),
        ("--band-edges 900 100", "try --band-edges 1000 2000 3000"),
        ("--silence-db 3", "try --silence-db -60"),
        ("--n-fft 100000", "--n-fft must be from 2"),
        ("--sample-rate 100", "--sample-rate must be from 8000"),
        ("--device abacus", "--device abacus cannot be used"),
        ("--device meta", "--device meta cannot be used"),
    ],
)
def test_bad_options_get_one_line(corpus, tmp_path, run, flags, said):
    status, _, err = run("analyze", corpus, "-o", tmp_path / "out", *flags.split())
    assert not re.search(r"[a-z0-9]_[a-z]|=", err)
    assert status == 2 and said in err and err.count("\n") == 1 and not (tmp_path / "out").exists()


def test_a_batch_out_of_memory_is_split(corpus, tmp_path, run, monkeypatch):
    forward, sizes = YANGSAF.forward, []

    def cramped(self, waveform, lengths):
        sizes.append(len(waveform))
        if waveform.numel() > 8000:
            raise torch.cuda.OutOfMemoryError("CUDA out of memory")
        return forward(self, waveform, lengths)

    monkeypatch.setattr(YANGSAF, "forward", cramped)
    status, _, err = run("analyze", corpus, "-o", tmp_path / "out")
    assert sizes == [2, 1, 1, 1] and status == 1 and "v2.WAV: out of memory" in err
    assert set(files(tmp_path / "out")) == {"a.wav.npz", "a.flac.npz"}


def test_a_full_disk_leaves_only_whole_files(corpus, tmp_path, run, monkeypatch):
    run("analyze", corpus, "-o", tmp_path / "out")
    before = contents(tmp_path / "out")

    def full(descriptor):
        os.ftruncate(descriptor, 100)
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        status, _, err = run("analyze", corpus, "-o", tmp_path / "out", "--overwrite")
    assert status == 1 and "No space left" in err and err.count("\n") == 1
    assert len(before) == 3 and contents(tmp_path / "out") == before


@pytest.fixture
def larger(tmp_path, run):
    for number in range(60):
        write_voice(
            tmp_path / "many" / f"{number}.wav", 0.5 + number % 6 / 30, 120.0 + number % 3 * 40
        )
    run("analyze", tmp_path / "many", "-o", tmp_path / "whole", "--batch-size", 3)
    return [
        "-m",
        "torch_yangsaf",
        "analyze",
        tmp_path / "many",
        "-o",
        tmp_path / "out",
        "--batch-size",
        "3",
    ]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
@pytest.mark.slow
def test_a_stopped_run_resumes_to_the_same_files(larger, tmp_path, run, stop):
    process = subprocess.Popen(
        [sys.executable, *larger],
        cwd=ROOT,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while len(files(tmp_path / "out")) < 4 and process.poll() is None:
        time.sleep(0.002)
    process.send_signal(getattr(signal, stop))
    assert "Traceback" not in process.communicate()[1] and process.returncode != 0
    left = {k: v for k, v in contents(tmp_path / "out").items() if not k.startswith(".yangsaf-")}
    assert left.items() < contents(tmp_path / "whole").items()
    assert run(*larger[2:])[0] == 0
    assert contents(tmp_path / "out") == contents(tmp_path / "whole")


@pytest.mark.slow
def test_two_ranks_share_the_work_and_outlast_a_bad_file(larger, tmp_path):
    (tmp_path / "many" / "bad.wav").write_text("hello")
    launcher = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=c10d"]
    result = python(*launcher, "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1", *larger)
    assert result.returncode != 0 and result.stderr.count("bad.wav: not audio") == 1, result.stderr
    assert result.stdout.startswith("60 analysed") and "0 skipped" in result.stdout
    assert contents(tmp_path / "out") == contents(tmp_path / "whole")


def test_every_format_is_analysed_or_refused_by_name(data, tmp_path, run):
    _, _, err = run("analyze", data / "formats", "-o", tmp_path)
    for name, path in files(data / "formats").items():
        if f"error: {path}" in err:
            assert re.search(r"1234Hz|5S-(36|45|53|64)bit|-be[-.]", name)
        elif path.suffix != ".txt":
            assert all(
                x.isfinite().all() for x in floats(load_features(tmp_path / f"{name}.npz").analysis)
            )


def test_version_1_files_open_whole(tmp_path):
    stored = {
        "f0": np.float32([100, 101]),
        "voiced": np.array([True, False]),
        "voicing": np.float32([0.75, 0.25]),
        "f0_std": np.float32([1, 300]),
        "aperiodicity": np.float32([[0.125, 1]]),
        "lengths": np.array(2),
    }
    extras = {"times": [0, 0.005], "settings": '{"hop_length": 80}', "source_sha256": "00"}
    np.savez(tmp_path / "old.npz", format_version=1, **stored, **extras)
    analysis, times, settings = load_features(tmp_path / "old.npz")
    assert all(np.array_equal(getattr(analysis, name), value) for name, value in stored.items())
    assert times.tolist() == [0, 0.005] and settings == {"hop_length": 80}


@pytest.mark.parametrize(
    "flags", ["", "--paper --aperiodicity harmonics", "--aperiodicity none", "--seconds 1e-5"]
)
def test_plot_keeps_names_as_plain_text(tmp_path, run, flags):
    path = write_voice(tmp_path / r"$\frac$ 声.wav")
    assert run("plot", path, "-o", tmp_path / "new" / "a.svg", *flags.split())[0] == 0
    assert path.name in (tmp_path / "new" / "a.svg").read_text()


def test_plot_names_a_bad_file(tmp_path, run):
    assert run("plot", tmp_path / "absent.wav")[::2] == (
        2,
        f"yangsaf: error: {tmp_path}/absent.wav: cannot be read: No such file or directory\n",
    )


@pytest.mark.parametrize("command", ["analyze", "stats", "compare"])
def test_a_reader_that_leaves_costs_no_file(command, corpus, tmp_path, run, monkeypatch):
    features, table = tmp_path / "features", tmp_path / "table.csv"
    run("analyze", corpus, "-o", features)
    arguments, made = {
        "analyze": ([corpus, "-o", tmp_path / "again"], tmp_path / "again" / "a.wav.npz"),
        "stats": ([features, "--csv", table], table),
        "compare": ([corpus / "a.wav", corpus / "a.wav", "--csv", table], table),
    }[command]
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert main([command, *map(str, arguments)]) == 0
    assert made.exists()


def test_demo_prints_small_errors(tmp_path, run):
    status, out, _ = run("demo", "-o", tmp_path / "demo.png")
    errors = [float(number) for number in re.findall(r"error ([\d.]+) cents", out)]
    assert status == 0 and len(errors) == 2 and max(errors) < 0.2
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "said", ["DefaultCPUAllocator: not enough memory", "Invalid buffer size: 9 GB"]
)
def test_other_systems_out_of_memory_also_splits(corpus, tmp_path, run, monkeypatch, said):
    forward = YANGSAF.forward

    def one_row_only(self, waveform, *others):
        if len(waveform) > 1:
            raise RuntimeError(said)
        return forward(self, waveform, *others)

    monkeypatch.setattr(YANGSAF, "forward", one_row_only)
    assert (
        run("analyze", corpus, "-o", tmp_path / "out")[0] == 0 and len(files(tmp_path / "out")) == 3
    )


def test_a_device_sees_few_padded_lengths():
    lengths = range(16000, 160000, 997)
    sizes = [corpus_run._padded([torch.empty(n)], torch.device("meta")).shape[1] for n in lengths]
    assert len(set(sizes)) <= 15 and all(
        n <= m <= 1.25 * n for n, m in zip(lengths, sizes, strict=True)
    )


def test_any_name_prints_to_a_narrow_console(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_voice(tmp_path / "声.flac")
    (tmp_path / "悪.flac").write_text("not audio")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(sys, "stderr", console)
    assert main(["plot", "声.flac"]) == main(["resynthesize", "声.flac", "-o", "声.wav"]) == 0
    assert main(["analyze", ".", "-o", "out"]) == 1 and main(["plot", "悪.flac"]) == 2
    assert console.buffer.getvalue().count(rb"\u60aa.flac") == 2


def test_a_folder_from_another_release_is_redone_only_if_asked(corpus, tmp_path, run):
    out, released = tmp_path / "out", ROOT / "tests" / "released"
    out.mkdir()
    (out / "voice.wav.npz").write_bytes((released / "0.1.0" / "voice.wav.npz").read_bytes())
    inputs = corpus, released / "voice.wav", "-o", out
    status, summary, errors = run("analyze", *inputs)
    assert (status, summary, list(files(out))) == (2, "", ["voice.wav.npz"])
    assert re.fullmatch(r".*release 0\.1\.0.*--overwrite.*\n", errors)
    assert run("analyze", *inputs, "--overwrite")[2] == run("analyze", *inputs)[2] == ""
    with np.load(out / "voice.wav.npz") as file:
        assert file["release"] == __version__


def test_fractional_hops_and_the_gate_are_flags(corpus, tmp_path, run):
    flags = "--hop-length", "220.5", "--silence-db", "-3"
    assert run("analyze", corpus, "-o", tmp_path / "out", *flags)[0] == 0
    analysis, times, settings = load_features(tmp_path / "out" / "a.wav.npz")
    assert settings["hop_length"] == 220.5 and times[2] == 441 / 16000 and not analysis.voiced.any()
    assert run("analyze", corpus, "-o", tmp_path / "out", *flags[:2])[0] == 2


def test_another_corpus_does_not_replace_features_but_a_moved_or_edited_one_resumes(tmp_path, run):
    alice, bob, out = (tmp_path / name for name in ("alice", "bob", "out"))
    write_voice(alice / "001.wav", f0=220.0)
    for name in ("001.wav", "002.wav"):
        write_voice(bob / name)
    run("analyze", alice, "-o", out)
    before = stamps(out)
    status, _, errors = run("analyze", bob, "-o", out)
    assert status == 2 and re.search("alice.*bob.*--overwrite", errors) and stamps(out) == before
    shutil.copytree(alice, tmp_path / "copied")
    assert "1 skipped" in run("analyze", tmp_path / "copied", "-o", out)[1]
    moved = alice.rename(tmp_path / "moved")
    assert "1 skipped" in run("analyze", moved, "-o", out)[1] and stamps(out) == before
    write_voice(moved / "001.wav", f0=230.0)
    assert run("analyze", moved, "-o", out)[0] == 2  # it cannot be told from another corpus
    assert run("analyze", moved.rename(alice), "-o", out)[1].startswith("1 analysed")
    assert run("analyze", bob, "-o", out)[0] == 2
    assert run("analyze", bob, "-o", out, "--overwrite")[1].startswith("2 analysed")


def test_what_was_chosen_is_said_once(corpus, tmp_path, run):
    write_voice(corpus / "b.wav", 1.0, rate=44100)
    (tmp_path / "t.csv").write_text(
        "id,path\n" + "".join(f"0,{x}\n" for x in [*VOICES, "b.wav"]), "utf-8"
    )
    flags = tmp_path / "t.csv", "-o", tmp_path / "out", "--hop-ms", 5
    status, _, errors = run("analyze", *flags, "--root", corpus)
    (choice,) = errors.splitlines()
    assert status == 0 and choice.endswith(f"t.csv: paths from column 2 (path), root {corpus}")
    assert run("analyze", *flags, "--root", tmp_path / "absent")[0] == 2
    assert run("analyze", corpus, *flags[1:], "--column", "path")[0] == 2


def test_every_flag_says_what_it_does():
    (commands,) = build_parser()._subparsers._group_actions
    for parser in commands.choices.values():
        for action in parser._actions:
            assert len(action.help.partition("(default")[0].split()) >= 3, action.dest

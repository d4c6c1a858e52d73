"""`python -m recipes.gpu`, as far as a CPU can run it."""

import os
import sys

import pytest
import torch

from recipes.gpu import graphs
from recipes.gpu.bench import Bench, FailedError

from ..helpers import needs_torchaudio, python, write_voice


def test_the_rehearsal_runs_the_main_job_on_recordings(data):
    needs_torchaudio()
    flags = "--device", "cpu", "--no-compile", "--no-export", "--minutes", 0.3
    result = python("-m", "recipes.gpu", *flags)
    heading, _, *rows = (line.split(" | ") for line in result.stdout.strip().splitlines())
    assert result.returncode == 0 and "recordings" in heading[0], result.stdout + result.stderr
    not_run = [name for name, status, _ in rows if status != "passed"]
    assert len(rows) - len(not_run) >= 15
    assert all(
        any(x in name for x in ("TF32 on", "waits", "graph", "ONNX", "reduce")) for name in not_run
    )


@pytest.mark.slow
@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a CUDA device")
def test_without_cuda_it_says_so_in_one_line():
    result = python("-m", "recipes.gpu")
    assert result.returncode == 1 and not result.stdout
    assert result.stderr.count("\n") == 1 and "--device cpu" in result.stderr


# Hides what a plain PyTorch machine lacks, in the command's workers too.
BARE = """import sys
for name in "av soundfile soxr pyworld scipy torchmetrics onnx matplotlib".split():
    sys.modules[name] = None
"""


@pytest.mark.slow
def test_with_torch_alone_it_reads_wav_files_and_names_what_it_left_out(tmp_path):
    needs_torchaudio()
    (tmp_path / "sitecustomize.py").write_text(BARE)
    write_voice(tmp_path / "a.wav", 1.5)
    flags = "--device", "cpu", "--only", "features, TF32 off", "corpus", "analyze", "Metrics"
    result = python(
        "-m", "recipes.gpu", tmp_path, *flags, env=os.environ | {"PYTHONPATH": str(tmp_path)}
    )
    heading, _, *rows = result.stdout.strip().splitlines()
    assert result.returncode == 0 and "recordings" in heading, result.stdout + result.stderr
    assert [row.split(" | ")[1] for row in rows] == [
        "passed",
        *["not run"] * 2,
        "passed",
        "not run",
    ]
    assert "times real time; WORLD needs pyworld" in rows[3] and "no av, soundfile" in rows[4]


def test_a_wrong_gradient_fails_whether_or_not_a_rival_is_installed(monkeypatch):
    monkeypatch.setitem(sys.modules, "recipes.vocoder.spectral", None)
    bench, square = Bench(torch.device("cpu"), None), lambda x, _: x.square().sum()
    assert "ms; the spectral losses need" in graphs._checked(bench, square, square)
    with pytest.raises(FailedError, match="cosine -1"):
        graphs._checked(bench, lambda *x: -square(*x), square)


@pytest.mark.slow
def test_a_row_that_runs_out_of_time_is_no_failure():
    result = python("-m", "recipes.gpu", "--device", "cpu", "--only", "reduce", "--seconds", 4)
    assert result.returncode == 0 and "| not run | the time" in result.stdout

"""`python -m recipes.gpu`, as far as a CPU can run it, and what a GPU would do otherwise."""

import pytest
import torch

from recipes.evaluation.training import batches_of, tf32_gradients

from ..helpers import needs_torchaudio, python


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


@pytest.mark.parametrize("corpus", ["vctk", "ljspeech"])
def test_tf32_moves_no_batchs_gradient_by_over_five_percent(data, corpus):
    moved = tf32_gradients(*batches_of(data / corpus, 3))
    assert 0 < moved.max() <= 5

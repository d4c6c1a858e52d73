"""The examples in the README and the manual, the notebooks, and the built packages."""

import doctest
import importlib
import os
import re
import shlex
import tarfile
import zipfile

import nbformat
import numpy as np
import pytest
import soundfile
import torch
from nbclient import NotebookClient
from scipy import signal

from torch_yangsaf import lf_voice
from torch_yangsaf.cli import main

from ..helpers import ROOT, needs_torchaudio, python, write_voice

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    """Python blocks and `yangsaf` lines, in order, in a folder with a few recordings.

    Exporting takes minutes, so `py` blocks and `yangsaf export` are left to test_deployment.py.
    """
    monkeypatch.chdir(tmp_path)
    for name in ("my.wav", "corpus/a/name.wav"):
        write_voice(tmp_path / name, 1.0, rate=24000)
    (tmp_path / "train.txt").write_text("corpus/a/name.wav|Hello.\n")
    (tmp_path / "path/to").mkdir(parents=True)
    (tmp_path / "path/to/torch_yangsaf").symlink_to(ROOT)
    names = {}
    for language, code in blocks(page, "python|sh"):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in re.findall(r"^yangsaf (?!export)(.*)", code, re.M):
            assert main(shlex.split(line, comments=True)) == 0


def test_the_readme_finds_the_pitch_and_its_gradient_leads_away_from_the_noise(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    soundfile.write("my.wav", 0.1 * lf_voice(torch.full((24000,), 180.0), 24000, snr=40), 24000)
    names = {}
    for _, code in blocks(PAGES[0], "python")[:2]:
        exec(code, names)
    audio, out, generated = names["audio"], names["out"], names["generated"]
    assert out.voiced.float().mean() > 0.95 and abs(out.f0.median() - 180) < 0.1
    noise, downhill = generated.detach() - audio, -generated.grad / generated.grad.norm()
    assert downhill @ noise < -0.1 * noise.norm()
    stepped = generated + 0.1 * noise.norm() * downhill
    assert 0.1 < names["comb_loss"](stepped, audio) < 0.9 * names["loss"]


@pytest.mark.slow
def test_the_live_loop_plays_the_same_sines_in_torch_and_in_onnx_runtime(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = ROOT / "docs" / "live.md", {}
    exec(blocks(page, "python")[0][1], names)
    in_torch = np.concatenate(names["played"], 1)
    assert main(shlex.split(blocks(page, "sh")[0][1])[1:]) == 0
    for _, code in blocks(page, "py"):
        exec(code, names)
    for sines in (in_torch, np.concatenate(names["played"], 1)):
        cycles = np.unwrap(np.angle(signal.hilbert(sines[0]))) / (2 * np.pi)
        assert sines.shape == (8, 98 * 160) and np.abs(np.diff(sines[0])).max() < 0.1
        assert np.diff(cycles[2000:14001:2000]) * 8 == pytest.approx(
            168.75 + 12.5 * np.arange(6), abs=0.1
        )


def test_the_live_loop_is_right_for_the_other_padding_too():
    code, names = blocks(ROOT / "docs" / "live.md", "python")[0][1], {}
    exec(code.replace('"center"', '"same"'), names)
    sine = np.concatenate(names["played"], 1)[0]
    cycles = np.unwrap(np.angle(signal.hilbert(sine))) / (2 * np.pi)
    assert len(sine) == 97 * 160 and np.abs(np.diff(sine)).max() < 0.1
    assert (cycles[14000] - cycles[2000]) * 16 / 12 == pytest.approx(200.5, abs=0.1)


@pytest.mark.parametrize(
    "name", ["analyzer", "excitation", "glottal_source", "losses", "metrics", "vocoder", "world"]
)
def test_docstrings_examples_run_by_themselves(name):
    failed, tried = doctest.testmod(importlib.import_module(f"torch_yangsaf.{name}"), globs={})
    assert tried > 0 and failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / (name or page.name)
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.name)
@pytest.mark.parametrize("own_file", [False, True])
@pytest.mark.slow
def test_notebooks_run_and_plot(path, own_file, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    notebook = nbformat.read(path, 4)
    if own_file:
        line = f"AUDIO = {str(write_voice(tmp_path / 'my.wav', 1.0, rate=44100))!r}"
        assert "AUDIO = None" in notebook.cells[1].source
        notebook.cells[1].source = notebook.cells[1].source.replace("AUDIO = None", line)
        # These cells never see the recording.
        slow = ("signals.experiments", "optimiser")
        notebook.cells = [c for c in notebook.cells if not any(word in c.source for word in slow)]
    if any("torchaudio" in cell.source for cell in notebook.cells):
        needs_torchaudio()
    NotebookClient(notebook, resources={"metadata": {"path": path.parent}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


def test_packages_hold_the_weights_and_the_type_marker(tmp_path):
    result = python("-m", "build", "--no-isolation", "--outdir", tmp_path)
    assert result.returncode == 0, result.stderr
    wheel = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        source = [name.partition("/")[2] for name in archive.getnames()]
    for names in (wheel, source):
        assert {"torch_yangsaf/py.typed", "torch_yangsaf/tracking/weights.safetensors"} <= set(
            names
        )
    assert all(name.startswith("torch_yangsaf") for name in wheel)

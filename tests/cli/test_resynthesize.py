"""`yangsaf resynthesize`."""

import os

import numpy as np
import pytest
import scipy.signal
import soundfile
import torch

from torch_yangsaf import Vocoder
from torch_yangsaf.files import progress

from ..helpers import analyzer, cents, voice, write_voice


def centroid(audio, rate):
    power = np.abs(np.fft.rfft(audio)) ** 2
    return power @ np.fft.rfftfreq(len(audio), 1 / rate) / power.sum()


@pytest.mark.parametrize(
    ("semitones", "formants", "speed"), [(0, 1, 1), (4, 1, 0.8), (-7, 1.2, 1.5)]
)
def test_resynthesize_changes_what_it_is_asked_to(tmp_path, run, semitones, formants, speed):
    pulses = np.diff(np.floor(np.arange(16001) * 125 / 16000))
    vowel = scipy.signal.lfilter([1, 0, -1], [1, -1.9 * np.cos(np.pi / 8), 0.9025], pulses) / 20
    soundfile.write(tmp_path / "in.wav", vowel, 16000)
    flags = "--semitones", semitones, "--formants", formants, "--speed", speed
    assert run("resynthesize", tmp_path / "in.wav", "-o", tmp_path / "out.flac", *flags)[0] == 0
    copy, rate = soundfile.read(tmp_path / "out.flac")
    assert (rate, len(copy)) == (16000, round(16000 / speed))
    f0 = analyzer(rate=16000)(torch.from_numpy(copy)).f0
    assert cents(f0.median(), 125 * 2 ** (semitones / 12)) < 3
    assert centroid(copy, rate) == pytest.approx(formants * centroid(vowel, rate), rel=0.04)
    assert copy.std() == pytest.approx(vowel.std(), rel=0.1)


def test_resynthesize_neither_clips_nor_overwrites_its_input(tmp_path, run):
    path = tmp_path / "loud.wav"
    soundfile.write(path, np.sign(np.sin(np.arange(8000) / 20)) * 0.99, 16000)
    status, _, errors = run("resynthesize", path, "-o", tmp_path / "copy.wav")
    peaks = np.abs(soundfile.read(tmp_path / "copy.wav")[0])
    assert status == 0 and "would clip" in errors and (peaks > 0.998).sum() < 10
    before = path.read_bytes()
    os.link(path, tmp_path / "alias.wav")
    for output in (path, tmp_path / "alias.wav", tmp_path / ".." / tmp_path.name / "loud.wav"):
        status, _, errors = run("resynthesize", path, "-o", output)
        assert status == 2 and "never overwritten" in errors and path.read_bytes() == before
    for flags, said in ((["--speed", "0"], "--speed"), (["-o", "x.txt"], "must end in")):
        status, _, errors = run("resynthesize", path, "-o", tmp_path / "copy.wav", *flags)
        assert status == 2 and said in errors and errors.count("\n") == 1


@pytest.mark.parametrize("flags", ["", "--formants 1.1", "--formants 0.5 --semitones 7 --speed 2"])
@pytest.mark.parametrize("samples", [1, 8000])
def test_silence_stays_silence(tmp_path, run, flags, samples):
    soundfile.write(tmp_path / "in.wav", np.zeros(samples), 16000)
    status, _, errors = run(
        "resynthesize", tmp_path / "in.wav", "-o", tmp_path / "out.wav", *flags.split()
    )
    assert (status, errors) == (0, "")
    assert np.abs(soundfile.read(tmp_path / "out.wav")[0]).max() <= 2**-23


@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_audio_that_is_not_finite_is_never_written(tmp_path, run, monkeypatch, value):
    monkeypatch.setattr(Vocoder, "modify", lambda *_, **__: torch.tensor([0.1, value]))
    status, _, errors = run(
        "resynthesize", write_voice(tmp_path / "in.wav"), "-o", tmp_path / "o.wav"
    )
    assert status == 2 and "not finite" in errors and not (tmp_path / "o.wav").exists()


@pytest.mark.parametrize(
    ("rate", "flags", "said"),
    [
        (96000, "-o out.mp3", "cannot write MP3 at 96000 Hz"),
        (16000, "-o folder.wav", "it is a folder"),
        (16000, "-o in.wav/out.wav", "cannot write in.wav"),
        (16000, "-o out.wav --f0-min 900 --f0-max 80", "try --f0-min 50 --f0-max 1600"),
        (16000, "-o out.wav --channel 1", "try --channel 0"),
        (4000, "-o out.wav", "resample it first"),
    ],
)
def test_all_is_checked_before_the_work(tmp_path, run, monkeypatch, rate, flags, said):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Vocoder, "modify", None)
    (tmp_path / "folder.wav").mkdir()
    status, _, errors = run(
        "resynthesize", write_voice(tmp_path / "in.wav", rate=rate), *flags.split()
    )
    assert status == 2 and said in errors and errors.count("\n") == 1
    assert len(list(tmp_path.rglob("*"))) == 2


def test_progress_and_a_mixdown_are_shown(tmp_path, run, monkeypatch):
    monkeypatch.setattr(progress, "IN_LOG", (0, 0))
    soundfile.write(tmp_path / "in.wav", voice(1.0, 150.0, 16000)[:, None].repeat(1, 2), 16000)
    _, _, errors = run("resynthesize", tmp_path / "in.wav", "-o", tmp_path / "out.wav")
    assert all(said in errors for said in ("2 channels are mixed down", " 20%", "100%"))
    assert soundfile.info(tmp_path / "out.wav").subtype == "PCM_24"
    assert (
        "mixed"
        not in run("resynthesize", tmp_path / "in.wav", "-o", tmp_path / "out.wav", "--channel", 1)[
            2
        ]
    )

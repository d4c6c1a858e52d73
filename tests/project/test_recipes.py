"""The recipes run, at a small size."""

from unittest import mock

import numpy as np
import pytest
import safetensors.torch
import torch

from recipes.data import Labelled
from recipes.evaluation import extractors, recordings, vocoders
from recipes.tracker import labels, material, sources, training
from torch_yangsaf.tracking.weights import WEIGHTS_FILE, shipped_tensors

from ..helpers import python, vibrato, voice, write_voice


def test_scores_follow_their_definitions():
    times = np.arange(7) / 100
    labels = Labelled(np.zeros(1), 8000, times, np.array([100, 100, 100, 100, 0, 0, -1.0]))
    f0 = np.array([101, 110, 130, 200, 100, 100, 100.0])
    track = extractors.Track(times, f0, np.array([1, 1, 1, 0, 1, 0, 1], bool))
    assert recordings.score(lambda *_: track, [labels]) == pytest.approx((50, 25, 100 / 3, 50))


@pytest.mark.slow
def test_evaluation_takes_any_labelled_folder(tmp_path):
    write_voice(tmp_path / "deep" / "a.wav", 1.0, 120.0)
    times = torch.arange(10, 90) / 100
    table = torch.stack([times, vibrato(times)], 1)
    np.savetxt(tmp_path / "deep" / "a.f0.csv", table, delimiter=",", header="seconds,hz")
    result = python(
        "-m", "recipes.evaluation.recordings", tmp_path, "--extractors", "yangsaf", "Praat"
    )
    assert "| yangsaf | 0.00 / 100.0 / 0.00 / 0.00 |" in result.stdout and "Praat" in result.stdout


@pytest.mark.slow
def test_the_trackers_training_repeats_across_a_stop_and_gives_the_shipped_shapes(tmp_path):
    audio = voice(5.0, 150.0, sources.RATE).double().numpy()
    speaker = sources.Voice(audio, np.full(1000, 150.0), np.ones(1000))
    sounds, teachers = [np.random.default_rng(0).standard_normal(4000)], []
    groups = {group: [speaker] for group in material.SPEEDS}
    everything = sources.Sources(groups, [sources.taken_apart(speaker)], sounds, sounds, sounds)

    def labelling(teacher):
        teachers.append(teacher)
        return everything, everything

    def train(name, seed=0):
        schedule = training.Schedule(3, steps=2, held_out_examples=4, seed=seed)
        return training.train(labelling, schedule, tmp_path / name)

    whole = train("whole.pt")
    assert [x is None for x in teachers] == [True, False, False]
    stopping = mock.patch.object(training, "validate", side_effect=["", "", KeyboardInterrupt])
    with stopping, pytest.raises(KeyboardInterrupt):
        train("stopped.pt")
    with pytest.raises(SystemExit, match="another seed"):
        train("stopped.pt", seed=1)
    torch.testing.assert_close(train("stopped.pt"), whole, rtol=0, atol=0)
    assert {k: x.shape for k, x in whole.items()} == {
        k: x.shape for k, x in shipped_tensors().items()
    }


def test_both_kinds_of_model_made_labels_follow_a_voice():
    pytest.importorskip("swift_f0")
    audio = np.pad(voice(1.0, 150.0, sources.RATE).double().numpy(), (0, sources.RATE))
    times = np.arange(400) * sources.STEP
    baselines = labels.baselines_of(audio, sources.RATE, times)
    teacher = sources.analyzer_with(shipped_tensors())
    for f0, voicing in (
        labels.consensus(baselines),
        labels.own_labels(teacher, audio, baselines, False),
    ):
        truth = vibrato(torch.from_numpy(times), 150.0).numpy()
        np.testing.assert_allclose(f0[10:190], truth[10:190], rtol=0.01)
        assert voicing[10:190].min() > 0.9 and not f0[220:].any() and abs(voicing[220:]).max() < 0.1


def test_the_weights_are_a_small_safetensors_file():
    stored, ours = safetensors.torch.load_file(WEIGHTS_FILE), shipped_tensors()
    torch.testing.assert_close(ours, stored, rtol=0, atol=0)
    assert sum(x.numel() for x in stored.values()) < 45_000


@pytest.mark.slow
def test_resyntheses_are_scored_and_written_for_any_folder(tmp_path):
    write_voice(tmp_path / "in" / "deep" / "a.wav", 1.5)
    options = "--systems", "Vocoder", "WORLD", "--tables", "pesq", "--write", tmp_path / "out"
    result = python("-m", "recipes.evaluation.resynthesis", tmp_path / "in", *options)
    ours, theirs = (row.split("|") for row in result.stdout.splitlines()[-2:])
    assert ours[1] == " Vocoder " and float(ours[5]) < float(theirs[5])  # the mel distance
    assert len(list((tmp_path / "out").rglob("*.wav"))) == 3


def test_the_metrics_rank_vocoders_as_pesq_does(data):
    root = data / "vocoders"
    worse, better = (
        vocoders.scores(root / "original", root / x) for x in ("hifigan", "bigvgan_v2")
    )
    assert all(better[name] > worse[name] for name in ("PESQ", "voicing_f1"))
    assert all(better[name] < worse[name] for name in ("f0_rmse", "periodicity_rmse"))

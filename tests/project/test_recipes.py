"""The recipes run, at a small size."""

import functools
import json
from unittest import mock

import numpy as np
import pytest
import torch

from recipes.data import Labelled
from recipes.evaluation import extractors, recordings, vocoders
from recipes.tracker import material, sources, training
from torch_yangsaf.tracking.layers import WEIGHTS_FILE

from ..helpers import missed, python, vibrato, voice, write_voice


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
    sounds = [np.random.default_rng(0).standard_normal(4000)]
    groups = {group: [speaker] for group in material.SPEEDS}
    everything = sources.Sources(groups, [sources.taken_apart(speaker)], sounds, sounds, sounds)
    held_out = material.draw_material(np.random.default_rng(0), everything, 15, piece_frames=32)
    assert all(field.isfinite().all() for field in (*held_out.whole, *held_out.pieces))
    train = functools.partial(training.train, everything, held_out, training.Schedule(2, 2, 1e-3))
    training.save(train(0), tmp_path / "a")
    stopping = mock.patch.object(training, "validate", side_effect=["", KeyboardInterrupt])
    with stopping, pytest.raises(KeyboardInterrupt):
        train(0, checkpoint=tmp_path / "stopped.pt")
    with pytest.raises(SystemExit, match="another seed"):
        train(1, checkpoint=tmp_path / "stopped.pt")
    training.save(train(0, checkpoint=tmp_path / "stopped.pt"), tmp_path / "b")
    assert (tmp_path / "a").read_text() == (tmp_path / "b").read_text()
    fitted, shipped = (json.loads(path.read_text()) for path in (tmp_path / "a", WEIGHTS_FILE))
    assert {k: len(v) for k, v in fitted.items()} == {k: len(v) for k, v in shipped.items()}


@pytest.mark.parametrize("most", [45_000, missed(40_000, reached=43_239)])
def test_the_network_is_small(most):
    assert sum(map(len, json.loads(WEIGHTS_FILE.read_text()).values())) < most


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

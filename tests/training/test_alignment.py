"""What the scores take for a delay, and warping for audio with a timing of its own."""

import math

import librosa
import numpy as np
import pytest
import pyworld
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from recipes.data import audio_files, read_mono
from recipes.evaluation.voicing import FRONT, OPEN, buzz
from recipes.voices import through_formants
from torch_yangsaf import Vocoder, lf_voice
from torch_yangsaf.comparison.scorer import Scorer
from torch_yangsaf.comparison.warping import warping_path
from torch_yangsaf.metrics import VoiceMetrics

from ..helpers import clock, phrase, seeded, vocoder
from .test_metrics import RATE, scored, steady


def sung(cents, f0, formants, pause):
    """Perhaps between two pauses."""
    source = lf_voice(f0 * 2 ** (cents / 1200), RATE).numpy()
    audio = np.pad(through_formants(source, formants, RATE), pause)
    return torch.from_numpy(audio / abs(audio).max() / 2).float() + torch.randn(len(audio)) / 1e4


@pytest.mark.parametrize("pause", [0, 4000])
@pytest.mark.parametrize(("f0", "formants"), [(150, OPEN), (220, FRONT), (330, OPEN)])
def test_an_error_of_pitch_does_not_pass_for_a_delay(f0, formants, pause):
    glide, vibrato = 1000 * clock(1.5), 50 * torch.sin(11 * math.pi * clock(3))
    for made, wanted, cents in ((glide + 100, glide, 100), (-vibrato, vibrato, 71)):
        found = scored(*(sung(x, f0, formants, pause) for x in (made, wanted)))
        assert found["f0_rmse"] == pytest.approx(cents, rel=0.05)


@pytest.mark.parametrize("number", [0, 20, 40, 60])
def test_a_singers_copy_keeps_its_time_and_a_late_one_is_found(data, number):
    audio, rate = read_mono(audio_files(data / "studio")[number])
    audio = audio[: 6 * rate]
    copy = pyworld.synthesize(*pyworld.wav2world(audio, rate), rate)[: len(audio)]
    target, made = torch.from_numpy(audio).float(), torch.from_numpy(copy).float()
    assert scored(made, target)["f0_rmse"] <= 1.02 * scored(made, target, max_delay=0)["f0_rmse"]
    late = torch.nn.functional.pad(made, (480, -480))
    assert abs(Scorer(rate)(late, target)[1] - 480) < 0.004 * rate


@pytest.mark.parametrize("joins", [(0.33, 0.67), (0.9,)])
def test_a_delay_that_drifts_is_refused_and_warping_follows_it(sentences, joins):
    target = torch.cat(sentences[:4])
    kept = torch.ones(len(target), dtype=torch.bool)
    for share in joins:
        kept[int(share * len(target)) :][:221] = False
    made = torch.nn.functional.pad(target[kept], (0, 221 * len(joins)))
    with pytest.raises(ValueError, match=r"drifts.*align='dtw'"):
        VoiceMetrics(22050)(made, target)
    assert scored(made, target, rate=22050, align="dtw")["f0_rmse"] < 10


def test_buzz_in_pauses_counts_alike_at_every_frame_rate():
    target = torch.nn.functional.pad(phrase(RATE), (RATE, 0))
    pause = clock(len(target) / RATE, RATE) < 1

    def f1(hertz):
        added = torch.from_numpy(buzz(hertz, -38, len(target) / RATE, RATE)).float()
        return scored(target + added * pause, target)["voicing_f1"]

    scores = [f1(x) for x in (50, 62.5, 100, 120)]
    assert max(scores) < 0.7 and max(scores) - min(scores) < 0.1


@given(st.integers(1, 30), st.integers(1, 30))
def test_the_path_is_librosas(rows, columns):
    one, other = torch.randn(3, rows).double(), torch.randn(3, columns).double()
    _, wanted = librosa.sequence.dtw(C=torch.cdist(one.T, other.T).numpy())
    assert warping_path(one, other).T.tolist() == wanted[::-1].tolist()


@pytest.mark.parametrize(("speed", "semitones"), [(0.8, 2), (1.25, -2), (1.1, 4)])
def test_a_retimed_and_shifted_copy_scores_its_interval(sentences, speed, semitones):
    made = vocoder(22050, 110).modify(sentences[2], semitones, speed=speed, generator=seeded())
    found = scored(made, sentences[2], rate=22050, align="dtw")
    assert found["log_f0_rmse"] == pytest.approx(abs(semitones) * math.log(2) / 12, rel=0.08)
    assert found["voicing_error"] < 0.06
    with pytest.raises(ValueError, match="align='dtw'"):
        scored(made, sentences[2], rate=22050)


def test_a_padded_batch_is_warped_row_by_row():
    target = phrase(RATE)
    made = Vocoder(RATE, 80).modify(target, 1, speed=0.8, generator=seeded())
    lengths, own = torch.tensor([len(target), 9000]), torch.tensor([len(made), 12000])
    together, apart = VoiceMetrics(RATE, align="dtw"), VoiceMetrics(RATE, align="dtw")
    together.update(made.expand(2, -1), target.expand(2, -1), lengths, own)
    for length, own_length in zip(lengths, own, strict=True):
        apart.update(made[:own_length], target[:length])
    torch.testing.assert_close(together.compute(), apart.compute(), rtol=1e-3, atol=1e-5)
    with pytest.raises(ValueError, match="generated_lengths"):
        together.update(made.expand(2, -1), target.expand(2, -1), lengths)
    with pytest.raises(ValueError, match="up to 120 s"):
        together.update(torch.zeros(121 * RATE), target)


def test_the_distortion_of_a_known_filter_is_its_mel_cepstrums():
    target = steady(120.0)[0]
    made = torch.from_numpy(signal.lfilter([1, -0.5], 1, target)).float()
    angle = np.linspace(0, np.pi, 4000)
    unwarped = angle - 2 * np.arctan2(0.41 * np.sin(angle), 1 + 0.41 * np.cos(angle))
    decibels = 20 * np.log10(abs(1 - 0.5 * np.exp(-1j * unwarped)))
    assert scored(3 * made, target)["mcd"] == pytest.approx(decibels.std(), rel=0.05)


def test_one_command_scores_a_synthesiser(data, capsys):
    from torch_yangsaf.cli import main

    folders = [str(data / x) for x in ("ljspeech", "tts")]
    assert main(["compare", *folders, "--align", "dtw"]) == 0
    assert "10 compared" in capsys.readouterr().out
    main(["compare", folders[0] + "/LJ001-0001.flac", str(audio_files(data / "tts")[0])])
    assert "--align dtw" in capsys.readouterr().err

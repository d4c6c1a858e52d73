"""Mistakes that would give a plausible number are refused, and what only looks like one works."""

import math

import pytest
import torch
import torch.nn.functional as F
from torchmetrics import MetricCollection

from torch_yangsaf import Excitation, HarmonicLoss, PitchLoss, Vocoder, VoiceLoss
from torch_yangsaf.comparison.scorer import Scorer
from torch_yangsaf.metrics import VoiceMetrics

from ..helpers import HOP, RATE, Watch, analyzer, phrase, voice

LOSSES = [HarmonicLoss, PitchLoss, VoiceLoss]


@pytest.mark.parametrize(("f0_max", "asked"), [(500, 800.0), (1600, 1900.0)])
def test_a_contour_that_is_shifted_out_of_the_range_can_be_followed(f0_max, asked):
    module = analyzer(f0_max=f0_max)
    target = module(voice(f0=400.0))
    right, wrong = (
        VoiceLoss(module)(voice(f0=x), target, f0=target.f0 * asked / 400).pitch
        for x in (asked, 0.9 * f0_max)
    )
    assert right < 0.005 and float(wrong) == pytest.approx(math.log2(asked / 0.9 / f0_max), 0.05)


@pytest.mark.parametrize("kind", LOSSES)
def test_lengths_in_frames_and_f0_in_logarithms_are_refused(kind):
    loss, x = kind(analyzer()), voice().repeat(2, 1)
    target = analyzer()(x)
    with pytest.raises(ValueError, match="lengths must count samples"):
        loss(x, target, lengths=target.lengths)
    for logarithm in (torch.log, torch.log2, torch.log10):
        with pytest.raises(ValueError, match="f0 must be in Hz"):
            loss(x, target, f0=logarithm(target.f0))


@pytest.mark.parametrize(
    ("shape", "fix"), [((22050, 2), r"\.T"), ((3, 22050, 1), r"\[\.\.\., 0\]")]
)
def test_audio_whose_time_is_not_last_is_refused_with_the_fix(shape, fix):
    x, module = torch.randn(shape), analyzer()
    calls = [module, module.separate, module.stream().push, Vocoder(RATE, HOP)]
    calls += [lambda x: PitchLoss(module)(x, x), lambda x: VoiceMetrics(RATE).update(x, x)]
    for call in calls:
        with pytest.raises(ValueError, match=f"time is the last axis.*{fix}"):
            call(x)


@pytest.mark.parametrize("kind", LOSSES)
@pytest.mark.parametrize("rows", [1, 3])
def test_a_generators_channel_axis_is_accepted(kind, rows):
    loss, x, audio = kind(analyzer()), voice(0.4, 150.0).repeat(rows, 1), voice(0.4).repeat(rows, 1)
    for target in (audio, analyzer()(audio)):
        assert loss(x[:, None], target) == loss(x, target)


@pytest.mark.parametrize("kind", LOSSES)
def test_a_loss_starts_on_its_analysers_device(kind):
    loss, x = kind(type(analyzer())(RATE, HOP).to("meta")), torch.empty(2, 8192, device="meta")
    with Watch() as watch:
        loss(x, x)
    assert watch.transfers == 0


def test_a_late_copy_is_aligned_by_default():
    x = phrase().repeat(2)[None]
    assert VoiceMetrics(RATE)(F.pad(x, (110, -110)), x)["f0_rmse"] < 1
    assert VoiceMetrics(RATE, max_delay=0)(F.pad(x, (110, -110)), x)["f0_rmse"] > 5


def test_an_untrained_generators_crops_get_no_delay(sentences):
    crops = torch.cat(sentences).unfold(0, 8192, 8192)[:64]
    for generated in (torch.randn_like(crops), Excitation(RATE, HOP)(torch.full((64, 33), 150.0))):
        assert not Scorer(RATE)(generated[:, :8192], crops)[1].any()


def test_a_collection_keeps_metrics_of_other_settings_apart():
    both = MetricCollection({"plain": VoiceMetrics(RATE), "up": VoiceMetrics(RATE, semitones=1)})
    both.update(*torch.randn(2, 1, 8192))
    both.update(voice()[None], voice()[None])
    scores = both.compute()
    assert scores["plain_f0_rmse"] < 1 and scores["up_f0_rmse"] == pytest.approx(100, abs=1)


def test_the_vocoder_and_the_metrics_take_voices():
    speaker, pause, bystander = voice(1.5, 110.0), torch.zeros(RATE // 10), voice(0.4, 260.0) / 30
    x = torch.cat([speaker, pause, bystander, pause, speaker])
    for voices in ("all", "main"):
        found = Vocoder(RATE, HOP, voices=voices)(x).voiced
        assert torch.equal(found, analyzer(voices=voices)(x).voiced)
        assert (found[144:167] == (voices == "all")).all()
    silenced = torch.cat([speaker, pause, 0 * bystander, pause, speaker])
    every, main = (VoiceMetrics(RATE, voices=v)(silenced, x)["voicing_f1"] for v in ("all", "main"))
    assert every < 0.95 < main

"""Voicing among hum, knocks, whispers and creak, at a row's ends, and in real surroundings."""

import math

import numpy as np
import pytest
import soundfile
import torch
from scipy import signal

from recipes.evaluation import calibration, extractors, surroundings
from recipes.voices import through_formants
from torch_yangsaf import lf_voice

from ..helpers import HOP, METHODS, RATE, analyzer, cents, clock, voice

VOWELS = {
    "a": ((730, 90), (1090, 110), (2440, 170)),
    "i": ((280, 60), (2250, 100), (2900, 170)),
    "o": ((500, 70), (850, 80), (2500, 150)),
}


def pitch(x, **options):
    return analyzer(aperiodicity=None, **options)(x.float())


def share(flags):
    return float(flags.float().mean())


def through(vowel, source):
    x = through_formants(source.double().numpy(), VOWELS[vowel], RATE)
    return torch.from_numpy(x / np.abs(x).max())


def steady(f0, seconds=1.0):
    return lf_voice(torch.full((round(seconds * RATE),), float(f0)), RATE, snr=50)


@pytest.mark.parametrize("down", [55, 60])
@pytest.mark.parametrize("kind", ["sine", "buzz", "note"])
def test_hum_in_a_long_pause_is_unvoiced(sentences, kind, down):
    x = torch.cat([sentences[1], torch.zeros(8 * RATE), sentences[1]])
    seconds = len(x) / RATE
    hum = torch.sin(2 * math.pi * 60 * clock(seconds))
    hum = hum if kind == "sine" else steady(60 if kind == "buzz" else 220, seconds)
    out = pitch(x + hum / hum.std() * sentences[1].std() * 10 ** (-down / 20))
    first = len(sentences[1]) // HOP
    assert not out.voiced[first + 5 : first + 8 * RATE // HOP - 5].any()
    assert share(out.voiced[:first]) > 0.5


@pytest.mark.parametrize("f0", [100.0, 220.0])
@pytest.mark.parametrize("shape", ["drop 35", "drop 40", "rise", "fade"])
def test_a_soft_vowel_stays_voiced(f0, shape):
    time = clock(4)
    decibels = {
        "drop 35": -35 * (time > 1.5),
        "drop 40": -40 * (time > 1.5),
        "rise": -40 * (time < 2),
        "fade": -45 * time / 4,
    }[shape]
    assert share(pitch(through("a", voice(4.0, f0, snr=60)) * 10 ** (decibels / 20)).voiced) > 0.98


@pytest.mark.parametrize(("down", "least"), [(25, 0.9), (30, 0.8)])
@pytest.mark.parametrize("f0", [110, 140, 180, 240, 330])
def test_a_murmur_inside_a_note_stays_voiced(f0, down, least):
    vowel, inside = through("a", voice(2.0, f0, snr=60)), (clock(2) - 1).abs() < 0.09
    low_pass = signal.butter(8, 1.2 * f0, fs=RATE, output="sos")
    murmur = torch.from_numpy(signal.sosfiltfilt(low_pass, vowel.numpy()).copy())
    murmur = murmur / murmur.std() * vowel.std() * 10 ** (-down / 20)
    floor = torch.randn(len(vowel)) * vowel.std() * 10 ** (-65 / 20)
    voiced = pitch(torch.where(inside, murmur, vowel) + floor).voiced
    assert share(voiced[: len(inside[::HOP])][inside[::HOP]]) >= least


@pytest.mark.parametrize("f0", [110, 180, 330])
@pytest.mark.parametrize("decay", [0.3, 0.6])
def test_a_rooms_tail_is_unvoiced(f0, decay):
    note = through("a", voice(2.0, f0, snr=60)) * (clock(2) < 1)
    room = torch.randn(RATE) * 10 ** (-3 * clock(1) / decay)
    tail = torch.from_numpy(signal.fftconvolve(note, room)[: len(note)])
    floor = torch.randn(len(note)) * note.std() * 10 ** (-65 / 20)
    voiced = pitch(note + tail / tail.std() * note.std() / 3 + floor).voiced
    assert share(voiced[: RATE // HOP]) > 0.95 and share(voiced[round(1.15 * RATE / HOP) :]) < 0.1


@pytest.mark.parametrize("corpus", ["keele", "mir1k"])
def test_voicing_is_a_probability_in_every_bin(labelled, corpus):
    predicted, truth, count = calibration.reliability(labelled(corpus))
    assert np.abs(predicted - truth)[count >= 100].max() < 0.2


@pytest.mark.parametrize("down", [15, 25])
def test_a_soft_sentence_after_a_loud_one_stays_voiced(sentences, down):
    loud = sentences[0][: 400 * HOP]
    alone = pitch(sentences[2]).voiced
    after = pitch(torch.cat([loud, sentences[2] * 10 ** (-down / 20)])).voiced[400:]
    assert share(after[alone]) > 0.9


@pytest.mark.parametrize("kind", ["knock", "thump", "rumble", "sway"])
def test_knocks_and_rumble_cost_few_frames(sentences, kind):
    for x in sentences[:4]:
        x = x[: 4 * RATE]
        time = clock(len(x) / RATE)
        if kind in ("knock", "thump"):
            burst = torch.randn(len(x)) if kind == "knock" else torch.sin(2 * math.pi * 120 * time)
            added = burst * ((time - 0.9).abs() < 0.01)
            added = added * x.abs().max() / added.abs().max() * 10**1.5
        else:
            low = torch.fft.rfftfreq(len(x), 1 / RATE) < 25
            added = torch.fft.irfft(torch.fft.rfft(torch.randn(len(x))) * low, len(x))
            added = added if kind == "rumble" else torch.sin(2 * math.pi * 22 * time)
            added = added * x.std() / added.std() * 10
        assert share(pitch(x + added).voiced[pitch(x).voiced]) > 0.9


@pytest.mark.parametrize(
    ("f0", "options"),
    [
        *((f0, {}) for f0 in (30, 40, 46, 1680, 2000)),
        *((f0, {"f0_max": 1100}) for f0 in (1150, 1319, 1600, 2000)),
        *((f0, {"f0_min": 100}) for f0 in (60, 85, 95)),
        *((f0, {"f0_max": 400}) for f0 in (420, 500, 880)),
    ],
)
@pytest.mark.parametrize("vowel", [None, "a"])
def test_a_voice_outside_the_range_is_never_sure_and_wrong(f0, options, vowel):
    out = pitch(through(vowel, steady(f0)) if vowel else steady(f0), **options)
    assert not (out.voiced & (out.f0_std <= 100))[4:-4].any()


@pytest.mark.parametrize("name", ["m4", "m1", "m2"])
def test_gaps_in_a_mans_voice_stay_in_his_range(data, name):
    audio, rate = soundfile.read(next((data / "keele").glob(f"{name}*.flac")), dtype="float32")
    out = pitch(torch.from_numpy(audio), rate=rate, hop=100)
    assert out.f0[~out.voiced].max() < 3 * out.f0[out.voiced].median()


@pytest.mark.parametrize(("rate", "hop"), [(16000, 160), (22050, 256), (44100, 512)])
def test_a_held_note_is_voiced_to_both_ends(rate, hop):
    for frames, f0 in zip(range(30, 40), np.geomspace(80, 700, 10), strict=True):
        note = lf_voice(torch.full((frames * hop + 77,), f0), rate, snr=40)[77:]
        out = pitch(note, rate=rate, hop=hop)
        assert out.voiced.all() and cents(out.f0, f0).max() < 100


@pytest.mark.parametrize("vowel", VOWELS)
def test_a_whisper_is_unvoiced(vowel):
    assert share(pitch(through(vowel, torch.randn(3, 2 * RATE))).voiced) < 0.03


@pytest.mark.parametrize("vowel", ["a", "o"])
def test_creak_is_a_low_voice(vowel):
    pulses = ((0.018 + 0.012 * torch.rand(120)).cumsum(0) * RATE).long()
    source = torch.zeros(int(pulses[-1]) + 1).index_fill(0, pulses, 1)
    out = pitch(through(vowel, source), f0_min=25)
    assert share(out.voiced) > 0.7
    assert share(((out.f0 > 33) & (out.f0 < 55))[out.voiced]) > 0.9 and out.f0.max() < 80


@pytest.mark.parametrize("method", METHODS)
def test_silence_db_gates_by_absolute_level(method):
    x = steady(150) / steady(150).std()
    batch = torch.stack([x * 10 ** (-level / 20) for level in (20, 56, 64, 200)])
    gated, plain = pitch(batch, method=method, silence_db=-60), pitch(batch, method=method)
    assert gated.voiced[:2, 3:-3].all() and not gated.voiced[2:].any()
    assert plain.voiced[:3, 3:-3].all() and torch.equal(gated.f0[0], plain.f0[0])


def test_pitch_f1_follows_its_definition():
    times = np.arange(6) / 100
    labels = surroundings.Labelled(np.zeros(1), 8000, times, np.array([100, 100, 100, 0, 0, -1.0]))
    voiced = np.array([1, 1, 0, 1, 0, 1], bool)
    track = extractors.Track(times, np.array([102, 104, 100, 100, 100, 100.0]), voiced)
    assert surroundings.pitch_f1(lambda *_: track, [labels]) == pytest.approx(200 / 6)


def test_it_beats_swiftf0_in_real_surroundings(labelled):
    pytest.importorskip("swift_f0")
    leads = {}
    for condition in surroundings.CONDITIONS:
        corpora = labelled("keele")[::2], labelled("mir1k")[::3]  # five readers, and each singer
        draws = [surroundings.surrounded(corpus, condition) for corpus in corpora]
        *ours, theirs = (
            np.mean([surroundings.pitch_f1(extract, draw) for draw in draws])
            for extract in (
                extractors.OURS["yangsaf"],
                extractors.OURS["yangsaf-main"],
                extractors.swift,
            )
        )
        leads[condition] = np.array(ours) - theirs
    default, main = np.array(list(leads.values())).T
    assert main.mean() >= 2 and main.min() >= -0.5, leads
    assert default.min() >= -2 and min(leads[x][0] for x in ("noise", "room", "music")) >= 0, leads

"""Reading files, good and bad."""

import os
import re
import shutil
import struct
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st

from torch_yangsaf.audio.reading import read_audio, read_header, resampled
from torch_yangsaf.files.errors import InputError

from ..helpers import analyzer, cents, encoded_by_av, voice, write_voice


def patched(path, offset, layout, value):
    content = bytearray(path.read_bytes())
    struct.pack_into(layout, content, offset, value)
    path.write_bytes(content)
    return path


def whole_or_refused(path):
    """Its audio, or None if the cause is named. The caller checks that no part is missing."""
    try:
        return read_audio(path)
    except InputError as error:
        assert re.search("joins|not finished|truncated", str(error))
        return None


def test_encodings_give_the_same_contour(tmp_path):
    module = analyzer(rate=16000)
    for name, subtype in [
        ("a.wav", "PCM_16"),
        ("b.wav", "PCM_24"),
        ("c.wav", "FLOAT"),
        ("d.flac", "PCM_16"),
    ]:
        audio = read_audio(write_voice(tmp_path / name, subtype=subtype))
        assert (
            cents(
                module(torch.from_numpy(audio.samples)).f0, module(voice(0.3, 150.0, 16000)).f0
            ).max()
            < 0.1
        )


@pytest.mark.parametrize(
    "kind", ["WAV", "RF64", "W64", "AIFF", "AU", "CAF", "NIST", "FLAC", "OGG", "MP3"]
)
@pytest.mark.parametrize("kept", [0.002, 0.5, 0.9])
def test_truncated_files_are_refused(tmp_path, kind, kept):
    path = write_voice(tmp_path / "cut.audio", 3.0, format=kind)
    assert len(read_audio(path).samples) == 48000
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=r"truncated|empty"):
        read_audio(path)


@pytest.mark.parametrize(
    ("offset", "layout", "value", "said"),
    [
        (22, "<H", 200, "claims 200 channels"),
        (22, "<H", 60000, "damaged"),
        (24, "<I", 2_000_000_000, "claims a rate"),
        (24, "<I", 1, "claims a rate"),
    ],
)
def test_absurd_headers_are_refused_unread(tmp_path, offset, layout, value, said):
    with pytest.raises(InputError, match=said):
        read_header(patched(write_voice(tmp_path / "a.wav"), offset, layout, value))


def test_an_absurd_flac_length_is_refused_unread(tmp_path):
    with pytest.raises(InputError, match="hours; the limit is 12"):
        read_header(patched(write_voice(tmp_path / "a.flac"), 22, ">I", 0xFFFFFFFF))


@pytest.mark.parametrize("kind", ["WAV", "FLAC", "OGG", "MP3"])
def test_a_tag_after_the_audio_is_not_a_cut(tmp_path, kind):
    path = write_voice(tmp_path / "tagged.audio", 3.0, format=kind)
    path.write_bytes(path.read_bytes() + b"TAG" + bytes(125))
    assert len(read_audio(path).samples) == 48000


def test_a_streamed_wav_is_read(tmp_path):
    audio = read_audio(patched(write_voice(tmp_path / "a.wav"), 40, "<I", 0xFFFFFFFF))
    assert len(audio.samples) == 4800


def test_other_bad_files_are_named_by_cause(tmp_path):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "text.wav").write_text("not a sound at all")
    getattr(os, "mkfifo", os.mkdir)(tmp_path / "pipe.wav")
    soundfile.write(tmp_path / "none.wav", np.zeros(0), 8000)
    soundfile.write(tmp_path / "nan.wav", np.array([0] * 800 + [np.nan]), 8000, "FLOAT")
    causes = {
        "empty": "empty",
        "text": "not audio",
        "pipe": "not a regular file",
        "none": "no samples",
    }
    for name, said in (causes | {"nan": "NaN.*0.100 s", "absent": "No such file"}).items():
        with pytest.raises(InputError, match=said):
            read_audio(tmp_path / f"{name}.wav")


def test_channels(tmp_path):
    x, path = voice().numpy(), tmp_path / "stereo.wav"
    soundfile.write(path, np.stack([x, -x], 1), 22050, "FLOAT")
    assert np.array_equal(read_audio(path).samples, x) and "cancel" in read_audio(path).warnings[0]
    assert np.array_equal(read_audio(path, 1).samples, -x) and not read_audio(path, 1).warnings
    with pytest.raises(InputError, match="no channel 2"):
        read_audio(path, 2)
    soundfile.write(path, np.stack([x, 0 * x], 1), 22050, "FLOAT")
    assert np.array_equal(read_audio(path).samples, x / 2) and not read_audio(path).warnings


def pitches(audio, *seconds):
    out = analyzer(rate=audio.rate, hop=audio.rate // 100, aperiodicity=None)
    f0 = out(torch.from_numpy(audio.samples)).f0
    return [float(f0[round(100 * at) - 25 : round(100 * at) + 25].median()) for at in seconds]


@pytest.mark.parametrize("rate", [8000, 22050, 44100])
@pytest.mark.parametrize("loud_first", [True, False])
def test_an_mp3_that_states_no_length_is_read_whole(tmp_path, rate, loud_first, capfd):
    parts = [torch.randn(rate) / 4, torch.zeros(4 * rate)][:: 1 if loud_first else -1]
    x = torch.cat([*parts, voice(1.0, 200.0, rate)]).numpy()
    (tmp_path / "a.mp3").write_bytes(encoded_by_av(x, rate, "mp3"))
    audio = read_audio(tmp_path / "a.mp3")
    assert 0 <= len(audio.samples) - len(x) < 2500 and not capfd.readouterr().err
    assert read_header(tmp_path / "a.mp3").samples == len(audio.samples)
    assert pitches(audio, 5.6) == pytest.approx([200], rel=0.02)


@pytest.mark.parametrize(
    "kinds", ["xing xing", "bare bare", "xing bare", "bare xing", "vorbis", "opus"]
)
@pytest.mark.parametrize("between", [b"", b"TAG" + bytes(125)])
def test_joined_files_are_never_read_in_part(tmp_path, kinds, between):
    def content(kind, f0):
        if kind == "bare":
            return encoded_by_av(voice(2.0, f0, 16000).numpy(), 16000, "mp3")
        options = (
            {"format": "MP3"} if kind == "xing" else {"format": "OGG", "subtype": kind.upper()}
        )
        return write_voice(tmp_path / "part", 2.0, f0, **options).read_bytes()

    first, last = kinds.split()[0], kinds.split()[-1]
    path = tmp_path / ("a.mp3" if " " in kinds else "a.ogg")
    path.write_bytes(content(first, 120.0) + between + content(last, 240.0))
    if (audio := whole_or_refused(path)) is None:
        assert "bare" in kinds or between
        return
    assert 0 <= len(audio.samples) - 64000 < 5000
    assert pitches(audio, 1, 3.5) == pytest.approx([120, 240], rel=0.02)


@pytest.mark.parametrize("suffix", ["mp3", "ogg"])
def test_joined_files_of_two_rates_or_with_a_cut_are_refused(tmp_path, suffix):
    low, high = (
        write_voice(tmp_path / f"a.{suffix}", 3.0, rate=r).read_bytes() for r in (16000, 32000)
    )
    for content, said in (
        (low + high, "joins unlike recordings|damaged"),
        (low + low[:-900], "truncated"),
    ):
        (tmp_path / f"a.{suffix}").write_bytes(content)
        with pytest.raises(InputError, match=said):
            read_audio(tmp_path / f"a.{suffix}")


@pytest.mark.parametrize(("subtype", "width"), [("PCM_16", 2), ("PCM_24", 3), ("PCM_32", 4)])
@pytest.mark.parametrize("channels", [1, 2, 5])
def test_a_wav_piped_from_sox_is_read(tmp_path, subtype, width, channels):
    soundfile.write(tmp_path / "a.wav", np.full((800, channels), 0.5), 8000, subtype)
    size = 0x7FFFF000 - 0x7FFFF000 % (width * channels)
    audio = read_audio(patched(patched(tmp_path / "a.wav", 40, "<I", size), 4, "<I", size + 36))
    assert len(audio.samples) == 800


CONTAINERS = {
    "a.m4a": ("ipod", "aac"),
    "a.MP4": ("mp4", "aac"),
    "a.aac": ("adts", "aac"),
    "a.wma": ("asf", "wmav2"),
    "a.webm": ("webm", "libopus"),
    "misnamed.wav": ("ipod", "alac"),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers_are_read_whole(tmp_path, name):
    content = encoded_by_av(voice(3.0, 150.0, 48000).numpy(), 48000, *CONTAINERS[name], piped=False)
    path = tmp_path / name
    path.write_bytes(content)
    audio = read_audio(path)
    assert abs(len(audio.samples) - 144000) < 4100
    assert pitches(audio, 2.5) == pytest.approx([150], rel=0.02)
    path.write_bytes(content[: len(content) // 2 + 7])
    with pytest.raises(InputError, match="truncated"):
        read_audio(path)


def test_a_playlist_named_as_audio_is_not_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_voice(tmp_path / "other.wav")
    (tmp_path / "a.mp4").write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(InputError, match="not audio"):
        read_audio(tmp_path / "a.mp4")


@given(
    st.sampled_from([8000, 22050, 44100, 48000]),
    st.sampled_from([16000, 24000]),
    st.integers(1, 90000),
)
def test_resampling_keeps_time_and_level_and_does_not_alias(rate, new_rate, size):
    def tone(hertz, rate, size):
        return np.sin(2 * np.pi * hertz * np.arange(size) / rate)

    too_high = tone(0.52 * new_rate, rate, size) * (0.52 * new_rate < rate / 2)
    x = (tone(1000, rate, size) + too_high).astype(np.float32)
    found = resampled(x, rate, new_rate)
    assert len(found) == -(-size * new_rate // rate)
    np.testing.assert_allclose(
        found[400:-400], tone(1000, new_rate, len(found))[400:-400], atol=1e-4
    )


def test_awkward_files_are_read_whole(data):
    for path in (data / "awkward").iterdir():
        audio = read_audio(path)
        expected = 3.8 if path.name == "joined.flac" else 1.9
        assert len(audio.samples) / audio.rate == pytest.approx(expected, abs=0.07), path.name


@pytest.mark.parametrize(
    "name",
    [
        "flac_in_ogg.oga",
        "joined.flac",
        "late_start.mkv",
        "mp3_in_wav.wav",
        "no_eos.opus",
        "phone.3gp",
    ],
)
@pytest.mark.parametrize("kept", [0.3, 0.7])
def test_awkward_files_that_are_cut_still_fail(data, tmp_path, name, kept):
    content = (data / "awkward" / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match="truncated"):
        read_audio(tmp_path / name)


@pytest.mark.parametrize("suffix", ["flac", "wav"])
def test_joined_lossless_files_are_never_read_in_part(tmp_path, suffix):
    parts = [write_voice(tmp_path / f"{f0}.{suffix}", f0=f0) for f0 in (120.0, 150.0, 240.0)]
    (path := tmp_path / f"all.{suffix}").write_bytes(b"".join(part.read_bytes() for part in parts))
    audio, whole = whole_or_refused(path), np.concatenate([read_audio(x).samples for x in parts])
    assert np.array_equal(audio.samples, whole) if audio else suffix == "wav"


@pytest.mark.parametrize("stated", [0, 2000])
def test_a_wav_whose_recorder_was_stopped_is_never_read_in_part(tmp_path, stated):
    whole = read_audio(path := write_voice(tmp_path / "a.wav")).samples
    audio = whole_or_refused(patched(patched(path, 40, "<I", stated), 4, "<I", stated + 36))
    assert np.array_equal(audio.samples, whole) if audio else stated


@pytest.mark.parametrize(
    "tail",
    [b"LIST\x00\x20\0\0" + b"x" * 8192, b"ID3\3" + b"x" * 8192, bytes(8192)],
    ids=["chunk", "tag", "zeros"],
)
def test_what_follows_a_whole_wav_is_not_audio(tmp_path, tail):
    path = write_voice(tmp_path / "a.wav")
    path.write_bytes(path.read_bytes() + tail)
    assert len(read_audio(path).samples) == 4800


@pytest.mark.parametrize(
    ("name", "container", "codec", "options"),
    [
        ("piped.flac", "flac", "flac", {}),
        ("flac.ogg", "ogg", "flac", {}),
        ("g722.wav", "wav", "g722", {"piped": False}),
        ("mp3.wav", "wav", "libmp3lame", {"piped": False}),
        ("late.webm", "webm", "libopus", {"piped": False, "start": 16000}),
    ],
)
def test_what_ffmpeg_writes_is_read_whole(tmp_path, name, container, codec, options):
    content = encoded_by_av(voice(3.0, 150.0, 16000).numpy(), 16000, container, codec, **options)
    (tmp_path / name).write_bytes(content)
    audio = read_audio(tmp_path / name)
    assert len(audio.samples) / audio.rate == pytest.approx(3, abs=0.12)
    assert pitches(audio, 2.5) == pytest.approx([150], rel=0.02)
    (tmp_path / name).write_bytes(content[: len(content) // 2 + 7])
    with pytest.raises(InputError, match="truncated"):
        read_audio(tmp_path / name)


def with_tags(content, kind, size):
    """A chunk of text before the audio, in pieces such as editors write."""
    order, name = ("<", b"data") if kind == "WAV" else (">", b"SSND")
    tags = (b"ANNO" + struct.pack(f"{order}I", 100) + b"x" * 100) * (size // 100)
    content = content.replace(name, tags + name, 1)
    return content[:4] + struct.pack(f"{order}I", len(content) - 8) + content[8:]


@pytest.mark.parametrize("kind", ["WAV", "AIFF"])
@pytest.mark.parametrize("size", [100, 3000, 20_000])
@pytest.mark.parametrize("prefix", [b"", b"ID3\3\0\0\0\0\0\x20" + bytes(32)], ids=["", "id3"])
def test_a_cut_is_seen_behind_any_tags(tmp_path, kind, size, prefix):
    path = write_voice(tmp_path / "a.audio", 3.0, format=kind)
    path.write_bytes(content := prefix + with_tags(path.read_bytes(), kind, size))
    audio = whole_or_refused(path)
    assert len(audio.samples) == 48000 if audio else prefix
    path.write_bytes(content[:-40_000])
    with pytest.raises(InputError, match="truncated"):
        read_audio(path)


@pytest.mark.parametrize("stated", [0, 1, 4096, 30_000])
@pytest.mark.parametrize("seconds", [2.0, 40.0])
def test_a_flac_that_understates_its_length_is_read_whole(tmp_path, stated, seconds):
    path, x = tmp_path / "a.flac", np.random.default_rng(0).uniform(-1, 1, int(16000 * seconds))
    soundfile.write(path, x, 16000)
    whole, audio = read_audio(path), read_audio(patched(path, 22, ">I", stated))
    assert np.array_equal(audio.samples, whole.samples)


@pytest.mark.parametrize(
    ("kind", "mark", "offset", "layout"),
    [
        ("RF64", b"ds64", 8, "24s"),
        ("W64", b"data", 16, "8s"),
        ("AIFF", b"SSND", 4, "4s"),
        ("AU", b".snd", 8, "4s"),
        ("CAF", b"data", 4, "8s"),
    ],
)
def test_an_unfinished_file_of_any_kind_is_never_read_in_part(tmp_path, kind, mark, offset, layout):
    path = write_voice(tmp_path / "a.audio", format=kind)
    whole = read_audio(path).samples
    audio = whole_or_refused(patched(path, path.read_bytes().index(mark) + offset, layout, b""))
    assert audio is None or np.array_equal(audio.samples, whole)


def test_bw64_is_read_and_compressed_sphere_is_named(tmp_path):
    whole = read_audio(path := write_voice(tmp_path / "a.wav", format="RF64")).samples
    assert np.array_equal(read_audio(patched(path, 0, "4s", b"BW64")).samples, whole)
    content = write_voice(path, format="NIST").read_bytes()
    path.write_bytes(content.replace(b"-s3 pcm", b"-s26 pcm,embedded-shorten-v2.00")[:3000])
    with pytest.raises(InputError, match="unsupported"):
        read_header(path)


@pytest.mark.parametrize(("layout", "channels"), [("stereo", 2), ("5.1", 6), ("7.1", 8)])
def test_each_channel_of_a_container_is_read(tmp_path, layout, channels):
    levels = np.arange(1, channels + 1, dtype="float32")[:, None] / 16
    with av.open(str(tmp_path / "a.mka"), "w", "matroska") as file:
        track = file.add_stream("wavpack", 16000, layout=layout)  # which decodes to planes
        frame = av.AudioFrame.from_ndarray(
            (levels + np.zeros(4000, "float32")).reshape(1, -1, order="F"), "flt", layout
        )
        frame.sample_rate, frame.pts = 16000, 0
        file.mux([*track.encode(frame), *track.encode(None)])
    found = [read_audio(tmp_path / "a.mka", channel).samples.mean() for channel in range(channels)]
    assert found == pytest.approx(levels[:, 0], abs=1e-3)


@pytest.mark.parametrize("error", [TypeError, IndexError, UnicodeError, RuntimeError])
def test_whatever_a_decoder_raises_is_that_files_fault(tmp_path, monkeypatch, error):
    def failing(*_, **__):
        raise error("odd")

    (tmp_path / "a.m4a").write_bytes(b"\0\0\0\x20ftypM4A ")
    monkeypatch.setattr(av, "open", failing)
    with pytest.raises(InputError, match=r"unsupported \(odd"):
        read_header(tmp_path / "a.m4a")


def test_archives_and_tables_are_named_as_unsupported(tmp_path):
    write_voice(tmp_path / "in" / "a.wav")
    (tmp_path / "a.parquet").write_bytes(b"PAR1" + bytes(99))
    archives = [
        shutil.make_archive(tmp_path / "a", x, tmp_path / "in") for x in ("tar", "gztar", "zip")
    ]
    for path in (*archives, tmp_path / "a.parquet"):
        with pytest.raises(InputError, match="not audio"):
            read_header(Path(path))


@pytest.mark.parametrize(("gain", "noise"), [(-1, 0.003), (-0.9, 0.02), (-1.1, 0)])
def test_a_voice_in_opposite_phase_is_analysed(tmp_path, gain, noise):
    x = voice(1.0, 180.0, 16000).numpy()
    hiss = noise * np.random.default_rng(0).standard_normal((len(x), 2))
    soundfile.write(tmp_path / "a.wav", np.stack([x, gain * x], 1) + hiss, 16000, "FLOAT")
    audio = read_audio(tmp_path / "a.wav")
    assert audio.samples.std() > 0.9 * x.std()
    assert pitches(audio, 0.5) == pytest.approx([180], rel=0.02)


def test_24_bits_in_four_bytes_are_integers(tmp_path):
    x = voice(0.3, 150.0, 16000).numpy()
    soundfile.write(tmp_path / "a.wav", (x * 2**23).astype("int32"), 16000, "PCM_32")
    audio = read_audio(patched(tmp_path / "a.wav", 34, "<H", 24))
    np.testing.assert_allclose(audio.samples, x / 256, atol=1e-8)  # as libsndfile scales them

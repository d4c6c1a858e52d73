"""What libsndfile reads whole is read with the same samples, and the rest on its own time axis."""

import io
import struct

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from torch_yangsaf.audio.reading import read_audio, read_header
from torch_yangsaf.files.errors import InputError

from ..helpers import encoded_by_av, voice, write_voice
from .test_audio import patched

RATE = 16000
# RAW and SD2 keep their header elsewhere.
ENCODINGS = [
    (kind, subtype)
    for kind in sorted(soundfile.available_formats().keys() - {"RAW", "SD2"})
    for subtype in sorted(soundfile.available_subtypes(kind))
]
ID3 = b"ID3\3\0\0\0\0\0\x20" + bytes(32)
LYRICS = b"LYRICSBEGININD0000200000020LYRICS200" + b"TAG" + bytes(125)
TAILS = [b"", b"\0", b"x", b"\r\n", b"TAG" + bytes(125), ID3, LYRICS, bytes(5000)]


def written(kind, subtype, channels=1, size=RATE, endian="FILE", comment=None):
    samples = np.random.default_rng(size).uniform(-0.5, 0.5, (size, channels))
    buffer = io.BytesIO()
    with soundfile.SoundFile(buffer, "w", RATE, channels, subtype, endian, kind) as file:
        if comment and kind in ("WAV", "AIFF", "CAF", "FLAC", "OGG", "MP3"):
            file.comment = comment
        file.write(samples)
    return buffer.getvalue()


def by_libsndfile(content):
    with soundfile.SoundFile(io.BytesIO(content)) as file:
        return file.read(file.frames, "float32", always_2d=True)


def assert_same(path, content, wanted):
    path.write_bytes(content)
    for channel in {0, 1 % wanted.shape[1], wanted.shape[1] - 1}:
        np.testing.assert_allclose(read_audio(path, channel).samples, wanted[:, channel], atol=1e-6)
    assert read_header(path).samples == len(wanted)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "subtype"), ENCODINGS)
@settings(max_examples=4)
@given(
    channels=st.sampled_from([1, 1, 2, 3, 6, 65, 128]),
    size=st.integers(3000, 9000),
    endian=st.sampled_from(["FILE", "FILE", "BIG", "LITTLE"]),
    comment=st.sampled_from([None, "see the metadata"]),
    tail=st.sampled_from(TAILS),
)
def test_any_encoding_gives_libsndfiles_samples(
    tmp_path_factory, kind, subtype, channels, size, endian, comment, tail
):
    # Its encoder for Apple's codec writes past its buffer for noise in many channels.
    channels = min(
        channels, 2 if kind == "CAF" and "ALAC" in subtype else 8 if kind == "OGG" else 128
    )
    for layout in ((channels, size, endian), (1, size, "FILE")):
        try:
            content = written(kind, subtype, *layout, comment) + tail
            wanted = by_libsndfile(content)
        except (soundfile.LibsndfileError, ValueError, AssertionError):
            continue
        if len(wanted) >= size and soundfile.info(io.BytesIO(content)).samplerate >= 1000:
            assert_same(tmp_path_factory.getbasetemp() / "any.audio", content, wanted)


@pytest.mark.parametrize("kind", ["WAV", "FLAC", "MP3", "AIFF"])
def test_a_tag_before_the_audio_changes_nothing(tmp_path, kind):
    content = written(kind, None, size=100_000)
    assert_same(tmp_path / "a.audio", ID3 + content, by_libsndfile(content))


@pytest.mark.parametrize("tail", TAILS)
def test_an_mp3_is_read_with_anything_after_it_and_with_filler_inside(tmp_path, tail):
    content = written("MP3", None, size=3 * RATE)
    with av.open(io.BytesIO(content)) as container:
        middle = [packet.pos for packet in container.demux()][40]
    filled = content[:middle] + bytes(300) + content[middle:]
    for whole in (content, filled):
        assert_same(tmp_path / "a.mp3", whole + tail, by_libsndfile(whole))
    bare = encoded_by_av(voice(3.0, 150.0, RATE).numpy(), RATE, "mp3")
    (tmp_path / "bare.mp3").write_bytes(bare + tail)
    assert 0 <= len(read_audio(tmp_path / "bare.mp3").samples) - 3 * RATE < 2500


@pytest.mark.parametrize("size", [2_000_000_000, 0x7FFF0000, 0x7FFFFFFF, 0xFFFFFFF0])
def test_a_streamed_wav_is_read_whatever_round_size_it_states(tmp_path, size):
    path = patched(patched(write_voice(tmp_path / "a.wav"), 40, "<I", size), 4, "<I", size)
    assert len(read_audio(path).samples) == read_header(path).samples == 4800
    with pytest.raises(InputError, match="truncated"):
        read_audio(patched(patched(path, 40, "<I", 2_071_234_560), 4, "<I", 2_071_234_596))


def test_a_note_in_a_broadcast_wav_is_no_chunk(tmp_path):
    content, note = written("WAV", None), b"metadata\x20\0\0\x20".ljust(602, b"\0")
    noted = content.replace(b"data", b"bext" + struct.pack("<I", len(note)) + note + b"data", 1)
    noted = noted[:4] + struct.pack("<I", len(noted) + 100) + noted[8:]
    assert_same(tmp_path / "a.wav", noted, by_libsndfile(content))


@given(st.lists(st.sampled_from([100, 4096, RATE, 20_001]), min_size=2, max_size=3))
def test_joined_flac_files_are_read_whole(tmp_path_factory, sizes):
    parts = [written("FLAC", None, size=size) for size in sizes]
    wanted = np.concatenate([*map(by_libsndfile, parts)])
    assert_same(tmp_path_factory.getbasetemp() / "joined.flac", b"".join(parts), wanted)


@pytest.mark.parametrize(("kind", "codec"), [("webm", "libopus"), ("mp4", "aac")])
@pytest.mark.parametrize("gap", [0.04, 0.5, 2.5])
def test_a_gap_in_the_timestamps_is_silence(tmp_path, kind, codec, gap):
    samples = np.zeros((1, 3 * 48000), "float32")
    samples[0, 2 * 48000 :] = np.sin(0.1 * np.arange(48000)) / 2
    with av.open(str(tmp_path / "call"), "w", kind) as file:
        track = file.add_stream(codec, 48000, layout="mono")
        frame = av.AudioFrame.from_ndarray(samples, "flt", "mono")
        frame.sample_rate, frame.pts = 48000, 0
        for packet in (*track.encode(frame), *track.encode(None)):
            if packet.pts * packet.time_base > 1:
                packet.pts = packet.dts = packet.pts + round(gap / packet.time_base)
            file.mux(packet)
    audio = read_audio(tmp_path / "call")
    assert (abs(audio.samples) > 0.2).argmax() / audio.rate == pytest.approx(2 + gap, abs=0.003)

"""Reading files, good and bad."""

import os
import struct

import numpy as np
import pytest
import soundfile
import torch

from torch_yangsaf.corpus.audio import read_audio, read_header
from torch_yangsaf.corpus.errors import InputError

from .helpers import analyzer, cents, voice, write_voice


def patched(path, offset, layout, value):
    content = bytearray(path.read_bytes())
    struct.pack_into(layout, content, offset, value)
    path.write_bytes(content)
    return path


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
        (22, "<H", 1000, "claims 1000 channels"),
        (22, "<H", 60000, "damaged"),
        (24, "<I", 2_000_000_000, "claims a rate"),
        (24, "<I", 1, "claims a rate"),
        (40, "<I", 0xF0000000, "truncated: the header claims"),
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


def test_a_streamed_wav_is_read_with_a_warning(tmp_path):
    audio = read_audio(patched(write_voice(tmp_path / "a.wav"), 40, "<I", 0xFFFFFFFF))
    assert len(audio.samples) == 4800 and "no true length" in audio.warnings[0]


def test_other_bad_files_are_named_by_cause(tmp_path):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "text.wav").write_text("not a sound at all")
    os.mkfifo(tmp_path / "pipe.wav")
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
    assert "cancel" in read_audio(path).warnings[0]
    assert np.array_equal(read_audio(path, 1).samples, -x) and not read_audio(path, 1).warnings
    with pytest.raises(InputError, match="no channel 2"):
        read_audio(path, 2)
    soundfile.write(path, np.stack([x, 0 * x], 1), 22050, "FLOAT")
    assert np.array_equal(read_audio(path).samples, x / 2) and not read_audio(path).warnings

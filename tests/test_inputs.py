"""Which recordings folders and list files name."""

import os
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from torch_yangsaf.corpus.errors import InputError
from torch_yangsaf.corpus.inputs import find_recordings

NAMES = ["a/one.wav", "a/two words [1] $x.v2.WAV", "b/né, 声.Flac", "b/it's #1.ogg"]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("corpus")
    for name in [*NAMES, "a/._one.wav", "a/notes.txt"]:
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).touch()
    (root / "b" / "loop").symlink_to(root)
    (root / "0-alias").symlink_to(root / "a")
    return root


def names(*inputs):
    recordings, failures = find_recordings(inputs)
    assert not failures
    return [recording.name for recording in recordings]


def test_a_folder_gives_each_audio_file_once(root):
    assert names(root) == names(root, root) == sorted(NAMES)


@settings(max_examples=150)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n  \n"]),
    row=st.sampled_from(
        [
            "{}",
            '"{}"',
            "'{}'",
            "  {} ",
            '{}|0|He said, "no".',
            '"{}"|x',
            '"{}|x"',
            "{}\tx",
            '"{}",x',
        ]
    ),
    spell=st.sampled_from(["plain", "dotted", "absolute", "backslashes", "decomposed"]),
)
def test_lists_as_people_save_them(root, encoding, ending, row, spell):
    spellings = {
        "plain": str,
        "dotted": lambda name: f"./{name}",
        "absolute": lambda name: root / name,
        "backslashes": lambda name: name.replace("/", "\\"),
        "decomposed": lambda name: unicodedata.normalize("NFD", name),
    }
    rows = ["# a comment", *(row.format(spellings[spell](name)) for name in NAMES)]
    (root / "list.TXT").write_bytes(ending.join(rows).encode(encoding))
    assert names(root / "list.TXT") == sorted(NAMES)


def test_a_list_may_point_outside_its_folder_without_writing_outside(root, monkeypatch):
    (root / "b" / "up.lst").write_text("../a/one.wav\n")
    assert names(root / "b" / "up.lst") == ["a/one.wav"]
    (root / "b" / "from-here.lst").write_text("a/one|a bare name, from the working folder\n")
    monkeypatch.chdir(root)
    assert names(root / "b" / "from-here.lst") == ["a/one.wav"]


def test_bad_rows_are_named_and_the_rest_kept(root):
    text = "a/one.wav|déjà vu\nmissing.wav\nb/né.wav\n" + "x" * 5000
    (root / "legacy.txt").write_bytes(text.encode("cp1252"))
    recordings, failures = find_recordings([root / "legacy.txt"])
    assert [recording.name for recording in recordings] == ["a/one.wav"] and len(failures) == 3
    assert "line 2: no such file: missing.wav" in failures[0].cause
    assert "not UTF-8" in failures[1].cause


def test_collisions_are_refused(tmp_path):
    for folder in "xy":
        os.mkdir(tmp_path / folder)
        (tmp_path / folder / "same.wav").touch()
    with pytest.raises(InputError, match=r"both be written to same\.wav\.npz"):
        find_recordings([tmp_path / "x", tmp_path / "y"])

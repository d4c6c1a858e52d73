"""Which recordings folders and list files name."""

import csv
import gzip
import io
import json
import os
import re
import unicodedata
from pathlib import PureWindowsPath

import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from torch_yangsaf.corpus import inputs
from torch_yangsaf.corpus.inputs import find_recordings
from torch_yangsaf.corpus.lists import manifests, reading
from torch_yangsaf.corpus.lists.rows import Choices
from torch_yangsaf.files.errors import InputError, Notice, Remark

from ..helpers import write_voice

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


def found(*inputs, **choices):
    recordings, failures = find_recordings(inputs, Choices(**choices))
    return recordings, [failure for failure in failures if not isinstance(failure.cause, Remark)]


def names(*inputs, **choices):
    recordings, failures = found(*inputs, **choices)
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


@pytest.mark.parametrize(
    ("encoding", "name", "text"),
    [
        ("cp1252", "né.wav", "Déjà vu, très bien, à bientôt"),
        ("shift_jis", "声の録音.wav", "今日はいい天気ですね。よろしくお願いします"),
        ("gbk", "录音.wav", "今天天气很好 我们一起去公园散步吧"),
    ],
)
@pytest.mark.parametrize("rows", [1, 30])
def test_a_list_in_another_encoding_is_read_or_its_encoding_named(
    tmp_path, encoding, name, text, rows
):
    listed = [f"{number}{name}" for number in range(rows)]
    for file in [*listed, "a.wav"]:
        (tmp_path / file).touch()
    lines = [f"{file}|{text}" for file in [*listed, "a.wav"]]
    (tmp_path / "l.txt").write_bytes("\r\n".join(lines).encode(encoding))
    recordings, failures = found(tmp_path / "l.txt")
    assert all("save it as UTF-8" in failure.cause for failure in failures)
    assert {x.name for x in recordings} == {"a.wav", *([] if failures else listed)}


def test_numbers_that_are_no_times_need_one_flag(tmp_path):
    write_voice(tmp_path / "a.wav", 3.0)
    (tmp_path / "t.csv").write_text("a.wav,0.4,2.1")
    assert names(tmp_path / "t.csv", whole_files=True) == ["a.wav"]


def test_collisions_are_refused(tmp_path):
    for folder in "xy":
        os.mkdir(tmp_path / folder)
        (tmp_path / folder / "same.wav").touch()
    with pytest.raises(InputError, match=r"both be written to same\.wav\.npz"):
        find_recordings([tmp_path / "x", tmp_path / "y"])


SAVED = {
    "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    "ending": st.sampled_from(["\n", "\r\n", "\r"]),
    "case": st.sampled_from([str.lower, str.upper, str.title]),
}
SENTENCES = ['He said, "no".', '"Open quote', "two\nlines; one cell", ""]


@settings(max_examples=120)
@given(
    delimiter=st.sampled_from(",;\t"),
    above=st.sampled_from(
        [
            [],
            ["headings"],
            [["My corpus, v2"], [], "headings"],
            [["x", "", ""], [""] * 3, "headings"],
        ]
    ),
    column=st.integers(0, 2),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    **SAVED,
)
def test_tables_as_people_save_them(
    root, delimiter, above, column, quoting, encoding, ending, case
):
    def row(path, *others):
        return [*others[:column], path, *others[column:]]

    rows = [row(*map(case, ("path", "speaker", "text"))) if x == "headings" else x for x in above]
    rows += [row(name, "p1", text) for name, text in zip(NAMES, SENTENCES, strict=True)]
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
    path = root / f"table.{case('csv')}"
    path.write_bytes(buffer.getvalue().replace("\n", ending).encode(encoding))
    assert names(path) == sorted(NAMES)


@given(key=st.sampled_from(["audio_filepath", "audio", "path"]), nested=st.booleans(), **SAVED)
def test_manifests_and_kaldi_scripts(root, key, nested, encoding, ending, case):
    entries = [{"duration": 1.5, case(key): {"path": n} if nested else n} for n in NAMES]
    forms = {
        "m.jsonl": [json.dumps(entry, ensure_ascii=nested) for entry in entries],
        "m.json": json.dumps(entries, indent=1).splitlines(),
        "wav.scp": [f"utt{n}{chr(9) if nested else ' '}{name}" for n, name in enumerate(NAMES)],
    }
    for name, lines in forms.items():
        (root / case(name)).write_bytes(ending.join([*lines, ""]).encode(encoding))
        assert names(root / case(name)) == sorted(NAMES)


def test_common_voice_with_its_stray_quotes(tmp_path):
    (tmp_path / "clips").mkdir()
    rows = ["client_id\tpath\tsentence\tup_votes"]
    for number, text in enumerate(['"Yes, he began.', "Plain.", 'The end."']):
        (tmp_path / "clips" / f"cv_{number}.mp3").touch()
        rows.append(f"4f29be8f\tcv_{number}.mp3\t{text}\t2")
    (tmp_path / "validated.tsv").write_text("\n".join(rows))
    assert names(tmp_path / "validated.tsv") == [f"clips/cv_{n}.mp3" for n in range(3)]


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("wav.scp", "u1 touch ran |\nu2 a.wav", "line 1: a piped command.*touch ran"),
        ("wav.scp", "u1 sox a.wav -t wav - |\nu2 a.wav", "line 1: a piped command"),
        ("wav.scp", "u1 data.ark:1234\nu2 a.wav", "line 1.*segment"),
        (
            "m.jsonl",
            '{"path": "b.wav", "offset": 0.2}\n{"path": "a.wav"}',
            "line 1.*segment.*b.wav$",
        ),
        (
            "m.jsonl",
            '{"path": "b.wav", "offset": 0, "duration": 0.5}\n'
            '{"path": "a.wav", "offset": 0, "duration": 1}',
            "line 1.*segment.*b.wav$",
        ),
        ("m.jsonl", '{"path": "a.wav"}\n{"path": ', "line 2: not valid JSON"),
        ("m.jsonl", '{"path": "a.wav"}\n[1]', "line 2: not a JSON object"),
        ("t.csv", "wav,text\ngone.wav,H\0i\na.wav,Ho", "line 2: no such file: gone.wav"),
        ("m.jsonl", '{"path": "a.wav"}\n{"text": "hi"}', "line 2: no key holds the path"),
        ("t.csv", "wav;Start;End\nb.wav;0,2;0,9\na.wav;0;1", "line 2.*segment.*b.wav$"),
        ("t.csv", "id,path\n1,gone.wav\n2,a.wav", "line 2: no such file: gone.wav"),
        ("t.csv", "1,gone.wav\n2,a.wav", "line 1: no such file: gone.wav"),
        ("metadata.csv", "LJ001-0001|Hi\na|Ho", "line 1: no such file: LJ001-0001"),
        ("t.csv", "wav,start,stop\nb.wav,0,8000\na.wav,0,16000", "line 2.*segment.*b.wav$"),
        ("t.csv", "wav,from,to\nb.wav,0,500\na.wav,0,1000", "line 2.*segment.*b.wav$"),
        ("t.csv", "wav,onset,offset\nb.wav,0,0.5\na.wav,0,1", "line 2.*segment.*b.wav$"),
        ("t.csv", "wav,End (ms),start_year\nb.wav,20,1990\na.wav,1000,1990", "line 2.*segment"),
        ("t.csv", "wav,text\n.,Hi\na.wav,Ho", "line 2.*may name folders"),
        (
            "m.json",
            '{"u": {"wav": {"file": "b.wav", "start": 0, "stop": 800}}, "v": {"wav": "a.wav"}}',
            "line 1.*segment.*b.wav$",
        ),
        (
            "m.jsonl",
            '{"sources": [{"type": "command", "source": "touch ran"}]}\n{"path": "a.wav"}',
            "line 1: no key holds the path",
        ),
        ("t.csv", "id,path,seconds\n1,a.wav,1\nTotal,,1", "line 3: its path is empty"),
        ("t.csv", "path,seconds\na.wav,1\n,1", "line 3: its path is empty"),
        ("t.csv", "wav,start,end\nb.wav,7.2,7.9\na.wav,7.2,8.2", "line 2.*segment"),
        ("t.csv", "wav,start,end\nb.wav,7200,7900\na.wav,7200,8200", "line 2.*segment"),
        ("t.csv", "wav,offset,duration\nb.wav,3,0.5\na.wav,3,1", "line 2.*segment"),
        ("m.txt", '# [v2]\n{"path": "a.wav"}\n # no more\n{"path": "c.wav"}', "line 4: no such"),
        ("m.txt", '["a.wav",\n"c.wav"]', "line 2: no such file: c.wav"),
        pytest.param("t.csv", f"wav,start\nb.wav,{'1' * 30_000}\na.wav,0", "segment", id="digits"),
        ("l.txt", "speaker1\na.wav", "line 1: no such file: speaker1"),
        ("l.txt", "video_intro\na.wav", "line 1: no such file: video_intro"),
        ("l.txt", "video_intro|Hi there\na|Ho", "line 1: no such file: video_intro"),
        ("t.csv", "b.wav,0.1,0.5\na.wav,0,1", "line 1.*segment.*--whole-files"),
        ("t.csv", "Datei;Anfang;Ende\nb.wav;0,1;0,5\na.wav;0;1", "line 2.*segment"),
    ],
)
def test_rows_that_cannot_be_done_are_named(tmp_path, monkeypatch, name, text, said):
    monkeypatch.chdir(tmp_path)
    for sound in ("a.wav", "b.wav"):
        write_voice(tmp_path / sound, 1.0)
    (tmp_path / name).write_text(text)
    recordings, (failure,) = found(tmp_path / name)
    assert [r.name for r in recordings] == ["a.wav"] and not (tmp_path / "ran").exists()
    assert re.search(said, failure.cause)


def test_two_columns_of_paths_are_named(root):
    (root / "pairs.csv").write_text("id,noisy,clean\n1,a/one.wav,b/it's #1.ogg\n")
    recordings, (failure,) = found(root / "pairs.csv")
    assert not recordings and "2 (noisy) and 3 (clean)" in failure.cause
    (root / "pairs.txt").write_text("a/one.wav|b/it's #1.ogg\n")
    recordings, (failure,) = found(root / "pairs.txt")
    assert not recordings and "--column" in failure.cause and not isinstance(failure.cause, Notice)
    (root / "same.csv").write_text("id,path\na/one,a/one.wav\n")
    assert names(root / "same.csv") == ["a/one.wav"]


def test_audio_on_other_drives_gets_a_folder_for_each(root, monkeypatch):
    assert inputs._name(PureWindowsPath("D:/x/a.wav"), None) == r"D\x\a.wav"
    assert inputs._name(PureWindowsPath("//nas/voices/a.wav"), None) == r"nas\voices\a.wav"

    def on_several_drives(_):
        raise ValueError("Paths don't have the same drive")

    monkeypatch.setattr(os.path, "commonpath", on_several_drives)
    (root / "far.txt").write_text("a/one.wav\n")
    (name,) = names(root / "far.txt")
    assert name.endswith("one.wav") and not os.path.isabs(name)


@pytest.fixture
def speakers(tmp_path):
    for name in ("alice/1.wav", "alice/held.wav", "bob/2.flac", "bob/held.wav"):
        write_voice(tmp_path / "audio" / name)
    return tmp_path


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("t.csv", "audio,text\naudio/alice/1.wav,Hi\naudio/bob/2.flac,Ho"),
        ("t.txt", "audio|text\naudio/alice/1.wav|Hi\naudio/bob/2.flac|Ho"),
        ("t.csv", "audio\naudio/alice/1.wav\naudio/bob/2.flac"),
        ("audio/t.csv", "alice,alice/1.wav\nbob,bob/2.flac"),
        ("t.tsv", "{root}/audio\nalice/1.wav\t4800\nbob/2.flac\t4800\n"),
        ("t.tsv", "audio\nalice/1.wav\t4800\nbob/2.flac\t4800\n"),
        ("t.txt.cleaned", "audio/alice/1.wav|ha\u026a\naudio/bob/2.flac|ho"),
        (
            "t.json",
            '{"u": {"wav": "{data_root}/audio/alice/1.wav", "length": 0.3},\n'
            ' "v": {"wav": "{data_root}/audio/bob/2.flac", "length": 0.3}}',
        ),
        (
            "t.jsonl.gz",
            '{"sources": [{"type": "file", "channels": [0], "source": "audio/alice/1.wav"}]}\n'
            '{"start": 0, "duration": 0.3, "channel": 0, "recording": {"sources": '
            '[{"type": "file", "channels": [0], "source": "{root}/audio/bob/2.flac"}]}}',
        ),
    ],
)
def test_only_the_listed_files_are_taken(speakers, name, text):
    content = text.replace("{root}", speakers.as_posix()).encode()
    (speakers / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    assert [name.removeprefix("audio/") for name in names(speakers / name)] == [
        "alice/1.wav",
        "bob/2.flac",
    ]


def test_a_folder_is_expanded_only_in_a_list_of_one_column(speakers):
    (speakers / "l.txt").write_text("# two folders, no more\naudio/alice\naudio/bob\n")
    assert len(names(speakers / "l.txt")) == 4
    for delimiter in "|,\t":
        (speakers / "l.txt").write_text(f"audio/alice{delimiter}F\naudio/bob{delimiter}M\n")
        recordings, (failure,) = found(speakers / "l.txt")
        assert not recordings and "2 of 2 rows" in failure.cause


@pytest.mark.parametrize("heading", ["start_sec", "Start Time", "tmin", "startTime", "Begin (s)"])
def test_a_start_is_known_under_any_heading(speakers, heading):
    (speakers / "t.csv").write_text(f"path,{heading}\naudio/alice/1.wav,0.1\naudio/bob/2.flac,0")
    (recording,), (failure,) = found(speakers / "t.csv")
    assert recording.name == "audio/bob/2.flac" and "line 2: asks for a segment" in failure.cause


@pytest.mark.parametrize("channel", [1, "1", [1], "right"])
def test_a_rows_channel_is_refused_unless_it_is_the_one_analysed(speakers, channel):
    soundfile.write(speakers / "two.wav", [[0.0, 0.1]] * 99, 8000)
    rows = [{"path": path, "channel": channel} for path in ("two.wav", "audio/alice/1.wav")]
    (speakers / "m.json").write_text(json.dumps(rows))
    (mono,), (failure,) = found(speakers / "m.json")
    assert mono.name == "audio/alice/1.wav" and re.search("--channel 1: .*two.wav", failure.cause)
    assert len(names(speakers / "m.json", channel=1)) == 2


@pytest.mark.parametrize("channel", ["1e999", 1e999, "9" * 30])
def test_an_absurd_channel_is_refused(speakers, channel):
    soundfile.write(speakers / "two.wav", [[0.0, 0.1]] * 99, 8000)
    (speakers / "m.json").write_text(json.dumps({"path": "two.wav", "channel": channel}))
    recordings, failures = found(speakers / "m.json")
    assert len(recordings) + len(failures) == 1 and (recordings or "channel" in failures[0].cause)


@pytest.mark.parametrize(
    ("name", "row", "column"),
    [
        ("m.jsonl", '{"path": "x%d.wav"}', "wav"),
        ("m.jsonl", '{"path": %d', None),
        ("t.csv", "%d,x", "2"),
    ],
)
def test_a_fault_in_many_rows_takes_one_line(tmp_path, name, row, column):
    (tmp_path / name).write_text("\n".join(row % number for number in range(300)))
    _, (failure,) = found(tmp_path / name, column=column)
    assert failure.cause.startswith("300 of 300 rows") and len(failure.cause) < 700


def test_a_wide_table_seeks_few_files(speakers, monkeypatch):
    rows = [[*map(str, range(row, row + 768)), "audio/alice/1.wav"] for row in range(100)]
    (speakers / "t.csv").write_text("\n".join(map(",".join, rows)))
    sought, exists = [], os.path.exists
    monkeypatch.setattr(os.path, "exists", lambda path: sought.append(path) or exists(path))
    assert names(speakers / "t.csv") == ["audio/alice/1.wav"] and len(sought) < 150_000


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("l.txt", b"a" * 2**21, "the limit is 1 MiB"),
        ("l.txt.gz", gzip.compress(b"a" * 2**22, mtime=0), "the limit is 1 MiB"),
        ("l.txt", b"a\n" * 2000, "and 1,000 rows"),
        ("l.json", b"[" + b"[]," * 9000, "save the list as JSON Lines"),
    ],
    ids=["bytes", "packed", "rows", "json"],
)
def test_a_list_past_a_limit_is_refused(tmp_path, monkeypatch, name, content, said):
    monkeypatch.setattr(reading, "LARGEST_LIST", 2**20)
    monkeypatch.setattr(reading, "MOST_ROWS", 1000)
    monkeypatch.setattr(manifests, "LARGEST_JSON", 10_000)
    (tmp_path / name).write_bytes(content)
    assert said in found(tmp_path / name)[1][0].cause


def test_kaldis_segments_get_a_warning(speakers):
    (speakers / "wav.scp").write_text("u audio/alice/1.wav\n")
    (speakers / "segments").write_text("u1 u 0.1 0.2\n")
    (_,), (notice,) = found(speakers / "wav.scp")
    assert isinstance(notice.cause, Notice) and "segments" in notice.cause


def test_column_and_root_settle_a_doubt_and_are_said(speakers, tmp_path_factory):
    lists = tmp_path_factory.mktemp("lists")
    (lists / "t.csv").write_text("Pairs\nNoisy;Clean\nalice/1.wav;bob/2.flac\n")
    (lists / "m.jsonl").write_text('{"noisy": "alice/1.wav", "clean": "bob/2.flac"}')
    for name, column, said in (
        ("t.csv", "clean", "column 2 (Clean)"),
        ("t.csv", "2", "column 2 (Clean)"),
        ("m.jsonl", "Clean", "key clean"),
    ):
        (recording,), (remark,) = find_recordings(
            [lists / name], Choices(column, speakers / "audio")
        )
        assert recording.name == "bob/2.flac"
        assert remark.cause == f"paths from {said}, root {speakers / 'audio'}"
        assert "--column" in found(lists / name, root=speakers / "audio")[1][0].cause
    assert "no column is headed wav" in found(lists / "t.csv", column="wav")[1][0].cause


def test_a_wrong_root_gives_one_error_with_examples(tmp_path):
    (tmp_path / "metadata.csv").write_text("".join(f"LJ{n}|Hello.\n" for n in range(300)))
    _, (failure,) = found(tmp_path / "metadata.csv")
    assert re.match(r"300 of 300 rows: no such file, such as LJ0 \(line 1\).*--root", failure.cause)


def test_hidden_folders_are_left_out_and_unknown_extensions_counted(tmp_path):
    kept = ["a.3gp", "b.AMR", "c.mp2"]
    for name in (*kept, ".Trash/d.wav", "__MACOSX/e.wav", "f.dss", "g.DSS", "h.txt", ".DS_Store"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    recordings, (notice,) = found(tmp_path)
    assert [recording.name for recording in recordings] == kept and notice.cause.endswith(
        ": 2 .dss"
    )
    assert names(tmp_path / ".Trash") == ["d.wav"]

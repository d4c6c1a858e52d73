"""`yangsaf analyze` destroys nothing, leaves nothing out unsaid, and does no work twice."""

import errno
import os
import zipfile

import numpy as np
import pytest

from torch_yangsaf import YANGSAF, load_features
from torch_yangsaf.corpus import output

from ..helpers import ROOT, python, write_voice
from .test_command import contents, files


@pytest.fixture
def folders(tmp_path):
    for number in range(8):
        write_voice(tmp_path / "in" / f"{number}.wav", 0.3 + number / 400)
    (tmp_path / "out").mkdir()
    return tmp_path / "in", "-o", tmp_path / "out"


@pytest.fixture
def analysed(monkeypatch):
    """The rows of each batch. A function in `before` runs first, once."""
    forward, rows = YANGSAF.forward, type("Rows", (list,), {"before": []})()

    def counting(self, waveform, *others):
        if rows.before and (step := rows.before.pop(0)):
            step()
        rows.append(len(waveform))
        return forward(self, waveform, *others)

    monkeypatch.setattr(YANGSAF, "forward", counting)
    return rows


@pytest.mark.parametrize("flags", [[], ["--csv"], ["--overwrite"]])
@pytest.mark.parametrize("edited", [False, True])
def test_a_table_of_the_users_is_kept_and_named(folders, run, flags, edited):
    table = folders[2] / "0.wav.csv"
    if edited:
        run("analyze", *folders, "--csv")
        write_voice(folders[0] / "0.wav", 0.3, 200.0)
    table.write_text(content := table.read_text().replace("0.0", "0.1") if edited else "my,notes")
    status, _, errors = run("analyze", *folders, *flags)
    assert table.read_text() == content and "0.wav.csv" in errors and status == ("--csv" in flags)
    assert run("analyze", *folders, "--csv", "--overwrite")[0] == 0 and table.read_text() != content


@pytest.mark.parametrize("kind", ["settings", "source", "text", "array", "zip", "cut", "link"])
def test_an_archive_that_is_not_ours_is_kept_and_named(folders, run, kind):
    path = folders[2] / "0.wav.npz"
    if kind in ("settings", "source"):
        np.savez(path, format_version=1, **{kind: {"pickled": 1}})
    elif kind == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("format_version", "1")
    elif kind == "link":
        path.symlink_to("on-another-disk")
    else:
        with path.open("wb") as file:
            (np.savez if kind == "cut" else np.save)(file, np.zeros(99))
        path.write_bytes(b"notes" if kind == "text" else path.read_bytes()[:400])
    before = os.lstat(path)
    status, out, errors = run("analyze", *folders)
    assert (status, errors.count("\n")) == (1, 1) and "0.wav.npz" in errors and "7 analysed" in out
    assert os.lstat(path).st_ino == before.st_ino


def test_what_is_left_of_our_own_archive_is_replaced(folders, run):
    run("analyze", *folders)
    for number, size in enumerate([0, 35, 900]):
        os.truncate(folders[2] / f"{number}.wav.npz", size)
    assert run("analyze", *folders)[1].startswith("3 analysed")


@pytest.mark.parametrize("other", ["speaker", "hop"])
def test_of_two_runs_at_once_one_refuses(folders, tmp_path, run, analysed, other):
    second = write_voice(tmp_path / "bob" / "7.wav", f0=220.0).parent
    flags = [second] if other == "speaker" else [second / "7.wav", "--hop-ms", 10]
    kept = {}
    analysed.before.append(
        lambda: (run("analyze", *flags, *folders[1:]), kept.update(contents(folders[2])))
    )
    status, _, errors = run("analyze", *folders)
    assert status == 2 and "--overwrite" in errors and contents(folders[2]) == kept and kept


def test_a_run_that_meets_anothers_file_halfway_stops(folders, tmp_path, run, analysed):
    second = write_voice(tmp_path / "bob" / "7.wav", f0=220.0)
    analysed.before += [None, lambda: run("analyze", second, *folders[1:])]
    status, _, errors = run("analyze", *folders, "--batch-size", 4)
    assert status == 1 and "is another run writing" in errors
    assert load_features(folders[2] / "7.wav.npz").analysis.f0.median() > 200


def test_only_a_rank_takes_a_share_and_it_says_so(folders, run, monkeypatch):
    monkeypatch.setenv("WORLD_SIZE", "8")
    assert run("analyze", *folders, "--batch-size", 1)[1].startswith("8 analysed")
    monkeypatch.setenv("RANK", "1")
    assert "rank 1 of 8 takes 1 of 8 files" in run("analyze", *folders, "--batch-size", 1)[2]


@pytest.mark.slow
def test_one_rank_of_another_job_does_not_wait_for_its_peers(folders, tmp_path):
    command = ["analyze", *map(str, folders)]
    (tmp_path / "train.py").write_text(
        "import os, subprocess, sys\n"
        "if os.environ['RANK'] == '0':\n"
        f"    subprocess.run([sys.executable, '-m', 'torch_yangsaf', *{command}], timeout=99)\n"
        f"    import torch_yangsaf.cli; torch_yangsaf.cli.main({command})\n"
    )
    launcher = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=c10d"]
    launcher += ["--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1", tmp_path / "train.py"]
    result = python(*launcher, env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert result.returncode == 0 and result.stderr.count("rank 0 of 2") == 2, result.stderr


@pytest.mark.parametrize("change", ["a sibling", "moved"])
def test_a_list_whose_names_would_change_gets_a_warning(folders, tmp_path, run, change):
    listed = folders[0] / "list.txt"
    listed.write_text(f"{folders[0] / '0.wav'}\n")
    run("analyze", listed, *folders[1:])
    if change == "moved":
        listed = listed.rename(tmp_path / "list.txt")
    else:
        listed.write_text(f"0.wav\n{write_voice(tmp_path / 'more' / 'x.wav')}\n")
    assert "--relative-to keeps" in run("analyze", listed, *folders[1:])[2]
    status, out, _ = run("analyze", listed, *folders[1:], "--relative-to", folders[0])
    assert (status, "1 skipped" in out) == ((0, True) if change == "moved" else (2, False))
    run("analyze", folders[0] / "1.wav", *folders[1:], "--relative-to", tmp_path)
    assert os.path.join("in", "1.wav.npz") in files(folders[2])


def test_a_read_only_folder_is_noticed_before_the_work(folders, run, analysed, monkeypatch):
    def refusing(_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(output, "check_writable", refusing)
    status, _, errors = run("analyze", *folders)
    assert (status, errors.count("\n"), analysed) == (2, 1, []) and "Read-only" in errors


def test_added_files_cost_their_own_work_alone(folders, run, analysed):
    run("analyze", *folders, "--batch-size", 4)
    for number in (1, 4):
        write_voice(folders[0] / f"new{number}.wav", 0.301 + number / 400)
    analysed.clear()
    assert "2 analysed" in run("analyze", *folders, "--batch-size", 4)[1] and sum(analysed) == 2


def test_a_stopped_overwrite_goes_on_where_it_was(folders, run, analysed):
    def interrupt():
        raise KeyboardInterrupt

    run("analyze", *folders)
    flags = "--hop-ms", 10, "--batch-size", 2, "--overwrite"
    analysed.before += [None, None, None, interrupt]
    assert run("analyze", *folders, *flags)[0] == 130
    assert run("analyze", *folders, *flags)[1].startswith("2 analysed")
    assert {load_features(x).settings["hop_length"] for x in files(folders[2]).values()} == {160}
    assert run("analyze", *folders, *flags)[1].startswith("8 analysed")

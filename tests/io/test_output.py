import errno
import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from agm_twin.core.errors import InputError, RunError
from agm_twin.io.output import atomic_file, make_folder, staged_folder, write_json


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_failed_write_leaves_what_was_there(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyError), atomic_file(tmp_path / "a.csv") as scratch:
        scratch.write_text("half")
        raise KeyError
    for folder in (tmp_path, tmp_path / "new"):
        with pytest.raises(KeyError), staged_folder(folder, supersedes=["a.csv"]) as scratch:
            (scratch / "a.csv").write_text("half")
            raise KeyError
    assert contents(tmp_path) == {"a.csv": "old"}


def test_new_results_supersede_the_old_and_spare_other_files(tmp_path):
    for name in ("a.csv", "mine.txt"):
        (tmp_path / name).write_text("old")
    with staged_folder(tmp_path, supersedes=["a.csv", "a.parquet"]) as scratch:
        (scratch / "a.parquet").write_text("new")
    assert contents(tmp_path) == {"a.parquet": "new", "mine.txt": "old"}


def test_a_file_and_a_folder_are_not_taken_for_each_other(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="a file is in the way"):
        make_folder(tmp_path / "file" / "out")
    with pytest.raises(InputError, match="this is a folder"):
        write_json({}, tmp_path)


def test_json_holds_null_for_a_number_that_is_not_finite(tmp_path):
    write_json({"x": np.array([1.5, np.nan]), "y": (np.int64(2), np.inf)}, tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text()) == {"x": [1.5, None], "y": [2, None]}


OLD = {"a.csv": "old", "b.csv": "old", "gone.csv": "old", "kpis.json": "old", "mine.txt": "mine"}
NEW = {"a.csv": "new", "b.csv": "new", "c.csv": "new", "kpis.json": "new"}


def fill(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def visible(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def publish(folder):
    with staged_folder(folder, supersedes=["gone.csv"]) as scratch:
        fill(scratch, NEW)


def before_each_move(monkeypatch, act):
    real = Path.replace

    def replace(source, target):
        act(source, target)
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)


MOVES = 12  # four old files are tried and moved, and four new ones are moved


@pytest.mark.parametrize("failing", range(MOVES))
def test_whichever_move_fails_all_stays_old_and_the_new_is_kept(tmp_path, monkeypatch, failing):
    moves = itertools.count()

    def fail(source, target):
        if next(moves) == failing:
            raise PermissionError(errno.EACCES, "In use", str(source), None, str(target))

    fill(tmp_path, OLD)
    before_each_move(monkeypatch, fail)
    with pytest.raises(RunError, match=r"(csv|json) cannot be replaced: In use.*new-results") as e:
        publish(tmp_path)
    assert ".staging" not in str(e.value)
    assert (visible(tmp_path), contents(tmp_path / "new-results")) == (OLD, NEW)


def test_a_kill_at_any_moment_mixes_nothing_and_the_next_writer_clears_up(tmp_path, monkeypatch):
    out, moments = fill(tmp_path / "out", OLD), []
    with monkeypatch.context() as patch:
        before_each_move(
            patch, lambda *_: moments.append(shutil.copytree(out, tmp_path / str(len(moments))))
        )
        publish(out)
    assert contents(out) == NEW | {"mine.txt": "mine"}
    assert len(moments) == MOVES
    for left in moments:
        seen = visible(left)
        assert not {"old", "new"} <= set(seen.values())
        assert "kpis.json" not in seen or seen == OLD
        with pytest.raises(KeyError), staged_folder(left):
            raise KeyError
        assert contents(left) == OLD


def test_a_file_that_cannot_be_replaced_gets_the_new_one_beside_it(tmp_path, monkeypatch):
    def fail(*_):
        raise PermissionError(errno.EACCES, "In use")

    fill(tmp_path, {"a.json": "old", "a-new.json": "mine"})
    before_each_move(monkeypatch, fail)
    with pytest.raises(RunError, match=r"kept as .*a-new-2\.json"):
        write_json(1, tmp_path / "a.json")
    assert contents(tmp_path) == {"a.json": "old", "a-new.json": "mine", "a-new-2.json": "1\n"}


def test_what_a_killed_writer_of_one_file_left_is_cleared(tmp_path):
    with atomic_file(tmp_path / "out" / "a.json") as scratch:
        scratch.write_text("half")
        left = shutil.copytree(tmp_path / "out", tmp_path / "left")
    write_json(1, left / "a.json")
    assert contents(left) == {"a.json": "1\n"}


def test_a_full_disk_is_told_with_the_final_path(tmp_path):
    with (
        pytest.raises(RunError, match="Make room") as error,
        staged_folder(fill(tmp_path, OLD)) as scratch,
        atomic_file(scratch / "a.csv"),
    ):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert str(error.value).startswith(f"{tmp_path / 'a.csv'} cannot be written")
    assert contents(tmp_path) == OLD


def test_a_second_writer_is_refused_and_harms_nothing(tmp_path):
    with staged_folder(tmp_path) as scratch:
        fill(scratch, NEW)
        with pytest.raises(InputError, match="another run"):
            publish(tmp_path)
    assert contents(tmp_path) == NEW

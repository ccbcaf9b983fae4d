import json

import numpy as np
import pytest

from agm_twin.core.errors import InputError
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

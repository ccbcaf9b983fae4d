import pytest

from agm_twin.io.bundled import bundled, find_scenario
from agm_twin.scenario.fingerprint import Fingerprint
from agm_twin.scenario.load import load_scenario


@pytest.mark.parametrize("name", ["town", "city", "ring", "seven-node"])
def test_a_copy_is_the_same_scenario(cli, tmp_path, name):
    assert cli("init", name, tmp_path / "mine").status == 0
    copy = load_scenario(tmp_path / "mine")
    assert copy.path == tmp_path / "mine" / "scenario.toml"
    assert Fingerprint(copy, "").digest == Fingerprint(load_scenario(name), "").digest


def test_nothing_is_overwritten(cli, tmp_path):
    (tmp_path / "pipes.csv").write_text("mine")
    done = cli("init", "town", tmp_path)
    assert done.status == 2
    assert "pipes.csv: is there already" in done.err
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("pipes.csv", "mine")]


def test_a_misspelt_name_gets_the_nearest(cli, tmp_path):
    for arguments in (("init", "twon", tmp_path), ("run", "twon", "-o", tmp_path)):
        done = cli(*arguments)
        assert done.status == 2
        assert "Did you mean 'town'?" in done.err


def test_a_folder_takes_a_bundled_name_only_if_it_holds_a_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "town").mkdir()
    assert find_scenario("town") == bundled()["town"] / "scenario.toml"
    (tmp_path / "town" / "scenario.toml").touch()
    assert find_scenario("town").resolve() == tmp_path / "town" / "scenario.toml"

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin import InputError, check
from tests.io.meter_files import clean, saved

NODES = "id,kind\nPlant,source\nschool,load\n"
PIPES = "id,from,to,length_m,diameter_m,loss_w_per_m_k\np,Plant,school,1000,0.1,0.3\n"


def network(folder, nodes=NODES, pipes=PIPES):
    (folder / "net").mkdir()
    saved(folder / "net", nodes, "nodes.csv")
    return saved(folder / "net", pipes, "pipes.csv").parent


def assert_refused(done, *causes):
    assert (done.status, done.out) == (2, "")
    assert [cause for cause in causes if cause not in done.err] == [], done.err


def test_a_network_is_summed_up_from_its_folder_a_table_or_a_graph(tmp_path):
    folder = network(tmp_path)
    for given in (folder, folder / "pipes.csv", agm_twin.read_network(folder).graph):
        checked = check(given)
        assert (checked.kind, checked.facts["size"]) == (
            "network",
            "1 source, 1 load, 1 pipe, 1.00 km",
        )


def test_every_problem_of_a_network_is_listed(cli, tmp_path):
    nodes = NODES + "lost,load\nschool,load\npool,load\n"
    done = cli("check", network(tmp_path, nodes, PIPES + "q,school,pool,-1,150,0.3\n"))
    assert_refused(done, "nodes.csv", "'lost'", "row 5", "pipes.csv", "length_m", "millimetres")


def test_every_problem_of_a_scenario_and_its_files_is_listed(cli, tmp_path):
    agm_twin.init("seven-node", tmp_path / "s")
    assert check(tmp_path / "s").kind == "scenario"
    file = tmp_path / "s" / "scenario.toml"
    text = file.read_text().replace("seed =", "sead =").replace('source = "N2"', 'source = "N22"')
    file.write_text(text + '\n[weather]\nfile = "none.epw"\n')
    assert_refused(cli("check", file), "Did you mean 'seed'?", "'N22'", "none.epw")


def test_every_problem_of_every_file_of_a_series_is_listed(cli, tmp_path):
    saved(tmp_path, "time,supply_c\n2024-01-01 00:00,hot\n2024-02-30 00:15,70\n", "a.csv")
    saved(tmp_path, "supply_c,return_c\n70,40\n", "b.csv")
    assert_refused(cli("check", tmp_path), "'hot'", "'2024-02-30 00:15'", "b.csv", "'time'")


def test_a_series_is_checked_against_a_network_and_its_sources(cli, tmp_path):
    path, folder = saved(tmp_path, clean()), network(tmp_path)
    done = cli("check", path, "--network", folder, "--source", "Plantt")
    assert_refused(done, "'school' has heat_kw, but needs flow_kg_s", "Did you mean 'Plant'?")
    assert check(clean().assign(**{"school.flow_kg_s": 9.0}), network=folder).kind == "series"


def test_step_span_gaps_repeats_placeholders_and_stuck_sensors_are_reported(cli, tmp_path):
    frame = clean("2024-01-01", rows=300)
    frame["Plant.supply_c"] = (80 + 5 * np.sin(np.arange(300) / 9)).round(2)
    frame["school.supply_c"] = frame["Plant.supply_c"] - 2
    frame.loc[[10, 20, 30], "school.supply_c"] = [0, -39.9, -999]
    frame.loc[200:239, "school.supply_c"] = frame.loc[199, "school.supply_c"]
    path = saved(tmp_path, pd.concat([frame.drop(range(96, 108)), frame[-2:]]))
    checked = check(path, source="Plant")
    assert checked.facts["step"] == "15 min, 300 rows"
    assert checked.facts["span"].startswith("2024-01-01 00:00 to 2024-01-04 02:45")
    assert (
        checked.facts["gaps"] == "1, with 12 rows in all; the longest is 3 h from 2024-01-02 00:00"
    )
    assert "2 rows repeated, and merged" in checked.notes
    school = checked.flags[checked.flags["column"] == "school.supply_c"]
    assert school.set_index("kind")["rows"].to_dict() == {"placeholder": 3, "stuck": 40}
    done = cli("check", path)
    assert done.status == 0
    assert all(word in done.out for word in ("15 min", "3 h", "repeated", "placeholder", "stuck"))


def test_likely_mistakes_in_a_usable_series_get_a_note():
    frame = clean().drop(columns="ambient_c").assign(**{"a.suply_c": 70.0, "b.return_c": 320.0})
    notes = "\n".join(check(frame).notes)
    assert all(text in notes for text in ("Did you mean 'supply_c'?", "in K?", "no ambient_c"))


def test_a_draft_is_shown_or_written_and_never_replaces_a_file(cli, tmp_path):
    names = ["Zeit", "Werk Vorlauf", "Schule Vorlauf", "Schule Leistung [MW]", "Außentemperatur"]
    path, draft = saved(tmp_path, clean().set_axis(names, axis=1)), tmp_path / "mapping.toml"
    assert_refused(cli("check", path), '"{node} Vorlauf" = "supply_c"')
    assert cli("check", path, "--draft", draft, "--timezone", "Europe/Vienna").status == 0
    checked = check(path, mapping=draft)
    assert "Europe/Vienna" in checked.facts["span"]
    mean = checked.columns.set_index("column")["mean"]
    assert mean["Schule.heat_kw"] == pytest.approx(1000 * clean()["school.heat_kw"].mean())
    draft.write_text("# my edits")
    assert_refused(cli("check", path, "--draft", draft), "is there already")
    assert draft.read_text() == "# my edits"


def test_other_files_are_told_apart(tmp_path):
    series = clean().assign(**{"school.flow_kg_s": 9.0})
    agm_twin.derive(network(tmp_path), series, tmp_path / "model.json")
    hours = "\n2024-01-01 00:00,1\n2024-01-01 01:00,2\n"
    tests = Path(__file__).parents[1]
    kinds = {
        "town": "scenario",
        "six-bus": "dispatch scenario",
        tmp_path / "model.json": "model",
        shutil.copy(tests / "io" / "samples" / "mapping-v1.toml", tmp_path): "mapping",
        saved(tmp_path, 'sources = ["a"]\nloads = ["b"]\nstep = "15min"\n', "live.toml"): "service",
        saved(tmp_path, "time,outdoor_c" + hours, "air.csv"): "weather",
        saved(tmp_path, "time,price_eur_mwh" + hours, "spot.csv"): "prices",
    }
    assert {path: check(path).kind for path in kinds} == kinds


def test_what_cannot_be_checked_is_refused(cli, tmp_path):
    assert_refused(cli("check", "twon"), "Did you mean 'town'?")
    assert_refused(cli("check", "town", "--source", "a"), "for a series")
    assert_refused(cli("check", tmp_path), "holds no file")
    assert_refused(cli("check", saved(tmp_path, "{", "model.json")), "model.json")
    assert_refused(cli("check", saved(tmp_path, "days = ", "a.toml")), "not valid TOML")
    with pytest.raises(InputError, match="nothing to check"):
        check(3)

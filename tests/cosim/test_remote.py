import json
import socket

import mosaik
import pandas as pd
import pytest

import agm_twin
from agm_twin.assets.grid import PowerGrid
from agm_twin.core.errors import RunError
from agm_twin.cosim import remote
from tests.cosim.processes import PATIENCE_S, address_of, assert_same_results, in_thread, process
from tests.scenario.building import write_scenario


def test_town_with_network_and_predictor_in_their_own_processes_gives_the_same(cli, tmp_path):
    with (
        process("sim", "network", "--listen", "127.0.0.1:0") as network,
        process("sim", "predictor", "--listen", "0") as predictor,
    ):
        agm_twin.run("town", tmp_path / "one", days=1.5)
        done = cli(
            *("run", "town", "--days", 1.5, "-o", tmp_path / "split"),
            *("--connect", f"network={address_of(network)}"),
            *("--connect", f"predictor={address_of(predictor)}"),
        )
        assert done.status == 0, done.err
        assert [network.wait(PATIENCE_S), predictor.wait(PATIENCE_S)] == [0, 0]
        assert network.stderr.read() == ""
    assert_same_results(tmp_path / "one", tmp_path / "split")


def test_every_simulator_that_can_be_remote_gives_the_same(tmp_path):
    events = [{"at": "5h", "lasts": "3h", "kind": "valve", "pipe": "to-c"}]
    path = write_scenario(tmp_path, {"days": 1.5, "network.step": "30min", "events": events})
    settings = {"seed": 5, "start": pd.Timestamp("2026-02-03 06:00").to_pydatetime()}
    simulators = {name: in_thread(name) for name in remote.CAN_BE_REMOTE}
    connect = {name: address for name, (address, _) in simulators.items()}
    agm_twin.run(path, tmp_path / "split", settings=settings, connect=connect)
    agm_twin.run(path, tmp_path / "one", settings=settings)
    assert [ended.result(PATIENCE_S) for _, ended in simulators.values()] == [None] * 7
    assert_same_results(tmp_path / "one", tmp_path / "split")


def test_a_process_that_dies_is_named_and_the_run_resumes_without_it(tmp_path):
    path, out = write_scenario(tmp_path, {"days": 2}), tmp_path / "out"
    with process("sim", "network", "--listen", "0") as network:

        def kill(rows, total):
            if rows == 30:
                network.kill()
                network.wait()

        with pytest.raises(RunError, match=r"simulator 'network' at 127\.0\.0\.1:\d+ was lost"):
            agm_twin.run(path, out, connect={"network": address_of(network)}, progress=kill)
    assert json.loads((out / "kpis.json").read_text())["status"] == "partial"
    assert len(pd.read_parquet(out / "series.parquet")) in (30, 31)

    address, _ = in_thread("predictor")
    agm_twin.run(path, out, resume=True, connect={"predictor": address})
    agm_twin.run(path, tmp_path / "whole")
    assert_same_results(out, tmp_path / "whole")


def test_a_remote_simulator_that_raises_fails_on_both_sides(tmp_path, monkeypatch):
    monkeypatch.setattr(PowerGrid, "solve", lambda *_: 1 / 0)
    address, ended = in_thread("grid")
    with pytest.raises(RunError, match=r"'grid' failed 0 h after the start: ZeroDivisionError"):
        agm_twin.run(write_scenario(tmp_path), connect={"grid": address})
    with pytest.raises(RunError, match="ZeroDivisionError"):
        ended.result(PATIENCE_S)


def test_health_checks_do_not_use_up_a_simulator(tmp_path):
    address, ended = in_thread("network")
    place = remote.parse_address(address)
    socket.create_connection(place).close()
    with socket.create_connection(place), socket.create_connection(place) as web:
        web.sendall(b"GET / HTTP/1.1\r\n\r\n")
        result = agm_twin.run(write_scenario(tmp_path), days=0.1, connect={"network": address})
    assert result.kpis["status"] == "complete"
    assert ended.result(PATIENCE_S) is None


def test_a_simulator_ends_when_its_world_goes_away():
    address, ended = in_thread("network")
    request = json.dumps([0, 0, ["init", ["network"], {"time_resolution": 1}]]).encode()
    with socket.create_connection(remote.parse_address(address)) as world:
        world.sendall(len(request).to_bytes(4, "big") + request)
        assert world.recv(1)
    with pytest.raises(RunError, match="went away"):
        ended.result(PATIENCE_S)


def test_a_plain_mosaik_world_can_connect(tmp_path):
    address, ended = in_thread("network")
    write_scenario(tmp_path)
    config = {"Network": {"connect": address}}
    with mosaik.World(config, skip_greetings=True, configure_logging=False) as world:
        network = world.start("Network", network=str(tmp_path), step_s=60).Network()
        assert [child.eid for child in network.children] == ["plant", "a", "b", "c"]
    assert ended.result(PATIENCE_S) is None


def test_another_simulator_at_the_address_is_refused(tmp_path):
    address, _ = in_thread("grid")
    with pytest.raises(RunError, match="is another simulator: it offers Grid"):
        agm_twin.run(write_scenario(tmp_path), connect={"network": address})


def test_another_version_at_the_address_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("agm_twin.cosim.adapter.__version__", "9.9")
    address, _ = in_thread("weather")
    with pytest.raises(RunError, match=r"'weather' at .* is of agm-twin 9\.9, but the run is of"):
        agm_twin.run(write_scenario(tmp_path), connect={"weather": address})


def test_a_port_that_is_held_can_be_neither_reached_nor_listened_on(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "PATIENCE_S", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        port = held.getsockname()[1]
        out = tmp_path / "out"
        done = cli("run", write_scenario(tmp_path), "-o", out, "--connect", f"network={port}")
        assert done.status == 1
        assert "cannot be reached" in done.err
        assert not out.exists()
        held.listen()
        done = cli("sim", "network", "--listen", port)
        assert done.status == 2
        assert "cannot listen on" in done.err


@pytest.mark.parametrize(
    ("connect", "cause"),
    [
        ("controller=127.0.0.1:1", "not a simulator that can run as its own process"),
        ("netwrk=127.0.0.1:1", "Did you mean 'network'?"),
        ("network=localhost", "not an address"),
        ("network=127.0.0.1:99999", "not an address"),
        ("network", "takes NAME=HOST:PORT"),
    ],
)
def test_a_wrong_connect_option_is_bad_usage(cli, tmp_path, connect, cause):
    done = cli("run", "town", "-o", tmp_path / "out", "--connect", connect)
    assert done.status == 2
    assert cause in done.err

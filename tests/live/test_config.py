import socket
import sys

import pytest

from agm_twin.live.access import token_for
from agm_twin.live.addresses import Address, parse_broker, parse_listen
from tests.live.harness import TOKEN, recording, write_config


@pytest.fixture(autouse=True)
def _never_served(monkeypatch):
    """Should a check fail, the test fails too, and nothing is left listening."""
    create_server = socket.create_server

    def on_loopback_only(address, **options):
        assert address[0] == "127.0.0.1"
        return create_server(address, **options)

    monkeypatch.setattr(socket, "create_server", on_loopback_only)
    monkeypatch.setattr("agm_twin.live.runner.Running.wait", lambda *_: None)


def test_every_problem_is_listed_with_its_key(cli, tmp_path):
    tables = '[mqtt]\nbroker = "http://localhost"\nsubscribe = ["a/#/b"]\nprefix = "+"'
    result = cli("serve", write_config(tmp_path, tables, lods=["a"], step=15, listen="localhost"))
    assert result.status == 2
    for cause in (
        "6 problems",
        "Did you mean 'loads'",
        "not a duration",
        "HOST:PORT",
        "subscribe[1]",
    ):
        assert cause in result.err
    assert [path.name for path in tmp_path.iterdir()] == ["service.toml"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"version": 2}, "newer agm-twin"),
        ({"sources": None}, "sources: is missing"),
        ({"step": None}, "step: is missing"),
        ({"step": "0s"}, "whole number of seconds"),
        ({"horizon": "99999d"}, "1,000 steps"),
        ({"keep": "1h"}, "from 1d to 400d"),
        ({"wait": "300d"}, "at most 1,000 steps"),
        ({"window": "0s"}, "must be positive"),
        ({"loads": ["a", "plant"]}, "'plant' is named twice"),
        ({"loads": [str(n) for n in range(5000)]}, "limit is 5,000"),
        ({"timezone": "Europe/Nowhere"}, "not a time zone"),
        ({"mapping": "none.toml"}, "none.toml: cannot be read"),
        ({"model": "none.json"}, "none.json: cannot be read"),
        ({"database": "."}, "cannot be used as the database"),
        ({"history": "past.csv"}, "set timezone"),
        ({"history": "past.csv", "sources": ["plan"]}, "Did you mean 'plant'"),
        ({"listen": "0.0.0.0:8000"}, "needs a token in AGM_TWIN_TOKEN"),
        ({"listen": "[::]:8000"}, "needs a token in AGM_TWIN_TOKEN"),
    ],
)
def test_a_file_that_cannot_work_is_refused(cli, tmp_path, keys, cause):
    frame = recording(10)
    frame.assign(time=frame["time"].dt.tz_localize(None)).to_csv(tmp_path / "past.csv", index=False)
    result = cli("serve", write_config(tmp_path, **{"listen": "127.0.0.1:0", **keys}))
    assert result.status == 2
    assert cause in result.err


def test_a_port_in_use_is_named(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = cli("serve", write_config(tmp_path), "--listen", taken.getsockname()[1])
    assert (result.status, "already in use" in result.err) == (2, True)


def test_a_token_opens_other_addresses_unless_it_is_short(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("AGM_TWIN_TOKEN", TOKEN)
    assert token_for(Address("0.0.0.0", 8000)) == TOKEN
    monkeypatch.setenv("AGM_TWIN_TOKEN", "secret")
    assert "at least 16" in cli("serve", write_config(tmp_path), "--listen", "0").err


def test_a_password_in_the_brokers_address_is_refused_and_not_repeated(cli, tmp_path):
    result = cli(
        "serve", write_config(tmp_path), "--listen", "0", "--broker", "mqtt://u:pw1@localhost"
    )
    assert "AGM_TWIN_MQTT_PASSWORD" in result.err
    assert "pw1" not in result.err


def test_addresses_have_their_usual_defaults():
    assert parse_listen("8080") == ("127.0.0.1", 8080, False)
    assert str(parse_listen("[::1]:80")) == "[::1]:80"
    assert parse_broker("localhost") == ("localhost", 1883, False)
    assert parse_broker("mqtts://localhost") == ("localhost", 8883, True)


def test_a_missing_extra_names_the_install_command(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastapi", None)
    assert '".[live]"' in cli("serve", write_config(tmp_path), "--listen", "0").err

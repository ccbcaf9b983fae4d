import json
import re

import numpy as np
import pytest

import agm_twin
from agm_twin.live import openapi
from agm_twin.live.messages import MOST_BYTES
from tests.live.harness import JSON, TOKEN, serving, write_config

NEXT = "2025-01-07T00:00:00Z"


@pytest.fixture(scope="module")
def client(tmp_path_factory, rows):
    """A service that has had one day. No test changes it."""
    with serving(write_config(tmp_path_factory.mktemp("web"), loads=["a", "b"])) as started:
        started.send_readings(rows[:96])
        started.forecast_from(rows[95]["time"])
        yield started


def stored(client):
    store = client.service.store
    return store.span(), store.open_readings(), store.columns(), client.health()["readings"]


def body(**values):
    return json.dumps([{"time": NEXT, "a.supply_c": 70}, {"time": NEXT, **values}])


@pytest.mark.parametrize(
    ("content", "status", "cause"),
    [
        ("", 422, "not valid JSON"),
        ('{"time": ', 422, "not valid JSON"),
        (b"\xff\xfe\xfd", 422, "not valid JSON"),
        ("[" * 100_000, 422, "not valid JSON"),
        ("70.5", 422, "must be an object"),
        ('{"a.supply_c": 70}', 422, "has no 'time'"),
        (body(time="07.01.2025 00:00"), 422, "record 2: time '07.01.2025 00:00' is not an ISO"),
        (body(time="2025-01-07T00:00"), 422, "set timezone"),
        (body(time=1736208000000), 422, "Unix seconds"),
        (body(time=float("nan")), 422, "between 1970 and 2200"),
        (body(time=True), 422, "ISO 8601 text"),
        (body(ambient_c="warm"), 422, "'ambient_c' is 'warm'"),
        (body(ambient_c="1,5"), 422, "not a usable number"),
        (body(ambient_c=True), 422, "not a usable number"),
        (body(ambient_c=[1]), 422, "not a usable number"),
        (body(ambient_c=float("inf")), 422, "not a usable number"),
        (body(ambient_c=10**400), 422, "not a usable number"),
        (json.dumps({"time": NEXT, "c.supply_c": 1, "\ud800": 2}), 422, "No tag is known: 'c.sup"),
        (" " * (MOST_BYTES + 1), 413, "4,000,000 bytes"),
        ([b" " * MOST_BYTES, b" "], 413, "4,000,000 bytes"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_a_bad_body_gets_a_clear_4xx_and_changes_nothing(client, content, status, cause):
    before = stored(client)
    chunks = iter(content) if isinstance(content, list) else content
    answer = client.post("/v1/readings", content=chunks, headers=JSON)
    assert (answer.status_code, stored(client)) == (status, before)
    assert cause in answer.json()["error"]


@pytest.mark.parametrize(
    ("method", "path", "options", "status", "cause"),
    [
        ("POST", "/v1/readings", {"content": body()}, 415, "Content-Type"),
        ("GET", "/v1/health", {"headers": {"Host": "elsewhere.test"}}, 403, "localhost"),
        ("GET", "/forecast", {}, 404, "/openapi.json"),
        ("DELETE", "/v1/readings", {}, 405, "/openapi.json"),
        ("GET", "/v1/forecast?sensor=a.suply_c", {}, 422, "Did you mean 'a.supply_c'"),
        ("GET", "/v1/readings?sensor=a.supply_c&rows=0", {}, 422, "rows: "),
        ("POST", "/v1/what-if", {"json": [80]}, 422, "plant.supply_c"),
        ("POST", "/v1/what-if", {"json": {"plan": {"plant": 80}}}, 422, "not a source's supply"),
        ("POST", "/v1/what-if", {"json": {"plan": {"plant.supply_c": [353]}}}, 422, "0 to 250"),
        ("POST", "/v1/what-if", {"json": {"plan": {"plant.supply_c": []}}}, 422, "1 to 1,000"),
    ],
)
def test_a_bad_request_says_what_is_wrong(client, method, path, options, status, cause):
    answer = client.request(method, path, **options)
    assert answer.status_code == status
    assert cause in answer.json()["error"]


def test_a_plan_reaches_each_load_after_its_delay_and_leaves_the_forecast_alone(client):
    before = client.get("/v1/forecast").json()
    warm, cool = (
        client.post("/v1/what-if", json={"plan": {"plant.supply_c": plan}}).json()["sensors"]
        for plan in (85, [75, 75])
    )
    for load, delay in (("a.supply_c", 1), ("b.supply_c", 2)):
        gain_k = np.subtract(warm[load]["forecast_c"], cool[load]["forecast_c"])
        np.testing.assert_allclose(gain_k, 10 * 0.98**delay * (np.arange(8) >= delay), atol=0.2)
    assert client.get("/v1/forecast").json() == before


def test_the_model_route_gives_a_model_file(client, tmp_path):
    (tmp_path / "model.json").write_bytes(client.get("/v1/model").content)
    delay_s = agm_twin.read_model(tmp_path / "model.json").delay_s
    np.testing.assert_allclose(delay_s, [[900], [1800]], atol=30)


def test_answers_are_what_the_openapi_description_promises(client, rows):
    description = client.get("/openapi.json").json()
    assert {path: sorted(methods) for path, methods in description["paths"].items()} == {
        "/v1/readings": ["get", "post"],
        "/v1/forecast": ["get"],
        "/v1/what-if": ["post"],
        "/v1/model": ["get"],
        "/v1/weather": ["post"],
        "/v1/heat-forecast": ["get"],
        "/v1/advice": ["get"],
        "/v1/health": ["get"],
        "/metrics": ["get"],
    }
    plan = description["paths"]["/v1/what-if"]["post"]["requestBody"]["content"]["application/json"]
    for model, content in [
        (openapi.Receipt, client.send_readings([])),
        (openapi.Rows, client.get("/v1/readings?sensor=ambient_c").json()),
        (openapi.ForecastAnswer, client.get("/v1/forecast?sensor=b.supply_c").json()),
        (openapi.ForecastAnswer, client.post("/v1/what-if", json=plan["example"]).json()),
        (openapi.HealthAnswer, client.health()),
    ]:
        assert model.model_validate(content, strict=True).model_dump() == content


def test_metrics_are_in_the_prometheus_text_format(client):
    lines = client.get("/metrics").text.splitlines()
    samples = dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    assert all(re.fullmatch(r'agm_twin_[a-z_]+(\{[a-z]+="[^"]*"\})?', name) for name in samples)
    assert float(samples['agm_twin_readings_total{outcome="accepted"}']) == 96 * 4
    assert float(samples["agm_twin_latest_row_timestamp_seconds"]) == 1736208000 - 900
    assert float(samples["agm_twin_healthy"]) == 1
    assert "# TYPE agm_twin_readings_total counter" in lines


def test_a_new_service_says_what_it_is_waiting_for(tmp_path, rows):
    with serving(write_config(tmp_path)) as client:
        assert client.health()["messages"] == ["Waiting for the first rows of readings."]
        assert client.get("/v1/forecast").status_code == 503
        receipt = client.send_readings([row | {"pump": "on"} for row in rows[:4]])
        assert (receipt["accepted"], receipt["unknown"], receipt["unknown_tags"]) == (
            16,
            4,
            ["pump"],
        )
        assert client.forecast_from(rows[3]["time"])["basis"] == "persistence"
        assert client.health()["status"] == "starting"
        assert client.get("/v1/model").status_code == 503
        client.service.last_accepted -= 3600
        assert client.health()["status"] == "degraded"
        assert client.health()["messages"][0] == "No new reading for 1 h."


def test_with_a_token_every_route_needs_it(tmp_path, monkeypatch, rows):
    monkeypatch.setenv("AGM_TWIN_TOKEN", TOKEN)
    with serving(write_config(tmp_path)) as client:
        for offer in ["", "Bearer", f"Bearer {TOKEN}x", "Basic ???", TOKEN, "Bearer é".encode()]:
            client.headers = {"Authorization": offer}
            assert client.post("/v1/readings", json=rows[:4]).status_code == 401
            for path in ("/", "/page-state", "/v1/health", "/metrics", "/openapi.json"):
                assert client.get(path).status_code == 401
        assert client.service.store.columns() == []
        assert client.get("/v1/health", auth=("anyone", TOKEN)).status_code == 200
        client.headers = {"Authorization": f"Bearer {TOKEN}"}
        assert client.send_readings(rows[:4])["accepted"] == 16


MAPPING = """
timezone = "Europe/Berlin"
stamp = "end"
missing = [-999]
[columns]
"{node}/t" = { to = "{node}.supply_c", unit = "K" }
"{node}/e" = { to = "{node}.heat_kw", unit = "MWh" }
"""


def test_tags_go_through_the_mapping(tmp_path):
    (tmp_path / "tags.toml").write_text(MAPPING)
    kelvin = [353.15, -999, "343.15", 333.15, 333.15]
    with serving(write_config(tmp_path, mapping="tags.toml")) as client:
        client.send_readings(
            [
                {"time": f"2025-01-06 0{n // 4}:{n % 4 * 15:02}", "a/t": value, "a/e": 40 + n / 10}
                for n, value in enumerate(kelvin)
            ]
        )
        table = client.stored("a.supply_c", "a.heat_kw")
    assert table.index[0].isoformat() == "2025-01-05T22:45:00+00:00"
    # A mean is of the row before its stamp, and a counter's gain lies between two stamps.
    np.testing.assert_allclose(table.T, [[80, np.nan, 70, 60, 60], [np.nan, 400, 400, 400, 400]])

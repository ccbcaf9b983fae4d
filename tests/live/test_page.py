import pytest

from agm_twin.live.addresses import parse_listen
from agm_twin.live.load import load_setup
from agm_twin.live.runner import running
from tests.live.harness import TOKEN, Client, recording, records, write_config
from tests.report.browsing import (
    MARKUP_NAMES,
    assert_charts_drawn,
    assert_fits_width,
    assert_shown_as_text,
    opened,
)


def trace(page, name):
    script = "(plot, name) => plot.data.find(trace => trace.name === name).y"
    return page.eval_on_selector(".js-plotly-plot", script, name)


def test_the_page_follows_the_service(browser, tmp_path, monkeypatch):
    monkeypatch.setenv("AGM_TWIN_TOKEN", TOKEN)
    first, second, third = (f"{name}.supply_c" for name in MARKUP_NAMES)
    rows = records(recording(60, MARKUP_NAMES))
    rows[40][second] = -999
    for row in rows[50:]:
        row[third] = None
    login = {"http_credentials": {"username": "anyone", "password": TOKEN}}
    with (
        running(load_setup(write_config(tmp_path)), parse_listen("0")) as server,
        Client(server.url, auth=("", TOKEN)) as client,
        opened(browser, f"{server.url}/", width=390, **login) as page,
    ):
        page.get_by_text("Waiting for the first rows").wait_for()
        client.send_readings(rows)
        served = client.forecast_from(rows[-1]["time"])["sensors"]
        page.locator(".card", has_text="14:45").wait_for()
        assert page.locator(".alert").is_hidden()
        assert_charts_drawn(page)
        assert trace(page, "Forecast") == pytest.approx(served[first]["forecast_c"], abs=0.006)
        assert page.locator("tr", has_text=third).locator("td").nth(1).text_content() == "dead"
        assert "3 of 4" in page.locator(".card", has_text="Sensors in order").text_content()

        page.get_by_role("cell", name=second).click()
        page.get_by_role("heading", name=second).wait_for()
        measured_c = [row[second] for row in rows]
        shown_c = [None if value == -999 else value for value in measured_c]
        assert trace(page, "Measured")[-60:] == pytest.approx(shown_c, abs=0.006)
        assert trace(page, "Forecast 1 h before")[-1] == pytest.approx(measured_c[-1], abs=20)
        assert page.eval_on_selector(".js-plotly-plot", "plot => plot.layout.yaxis.range[0]") > 30
        assert_shown_as_text(page)
        assert_fits_width(page)

        page.route("**/page-state*", lambda route: route.fulfill(body="not the service"))
        page.get_by_text("The service does not answer").wait_for()
        page.unroute("**/page-state*")
        page.locator(".alert").wait_for(state="hidden")

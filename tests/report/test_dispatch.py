"""The dispatch report in a browser."""

import agm_twin
from tests.report.browsing import (
    MARKUP_NAMES,
    assert_charts_drawn,
    assert_fits_width,
    assert_shown_as_text,
    opened,
)
from tests.scheduling.cases import BOILER, matpower, on_grid, one_pipe


def test_six_bus_shows_what_storage_saves_even_on_a_phone(tmp_path, browser):
    kpis = agm_twin.dispatch("six-bus", tmp_path).kpis
    with opened(browser, tmp_path / "report.html", width=390) as page:
        assert_charts_drawn(page, at_least=8)
        assert_fits_width(page)
        text = page.text_content("body")
    for key in ("cost_eur", "cost_without_storage_eur", "storage_saving_eur", "pipe_saving_eur"):
        assert f"{kpis[key]:,.0f}" in text


def test_several_networks_are_picked_by_names_that_stay_text(tmp_path, browser):
    networks = [
        {"id": name, "path": ".", "buildings": "buildings.csv", "boilers": [BOILER | {"id": n}]}
        for n, name in enumerate(MARKUP_NAMES[:2])
    ]
    scenario = one_pipe(tmp_path, {}, networks=networks, name=MARKUP_NAMES[2])
    agm_twin.dispatch(scenario, tmp_path / "out")
    with opened(browser, tmp_path / "out" / "report.html") as page:
        page.locator("select").first.select_option(index=1)
        assert_charts_drawn(page, at_least=6)
        assert_shown_as_text(page)


def test_one_hour_of_a_grid_alone(tmp_path, browser):
    agm_twin.dispatch(on_grid(tmp_path, matpower([10], [(1, 0, 20, 0, 30)])), tmp_path / "out")
    with opened(browser, tmp_path / "out" / "report.html") as page:
        assert_charts_drawn(page, at_least=2)
        assert "storage" not in page.text_content("main")

import re

import numpy as np
import pandas as pd
import pytest

from agm_twin.io.tables.write import write_table
from agm_twin.report.run import write_run_report
from tests.report import samples
from tests.report.browsing import (
    MARKUP_NAMES,
    assert_charts_drawn,
    assert_fits_width,
    assert_shown_as_text,
    opened,
)
from tests.report.reading import chart, prose

LOADS = ("a", "b", "c")


def report(folder, *, loads=LOADS, times=None, coordinates=False, events=(), **options):
    network = samples.ring(loads, coordinates=coordinates)
    times = samples.clock(192) if times is None else times
    samples.write_results(folder, network, times, **options)
    write_run_report(
        folder,
        folder / "report.html",
        title="sample",
        network=network,
        units=samples.UNITS,
        bus_ids=samples.BUSES,
        voltage_limits_pu=(0.95, 1.05),
        events=events,
        model=None if "forecasts" in options.get("empty", ()) else samples.model_of(loads),
        notes=[],
    )
    return folder / "report.html"


def test_it_opens_with_the_answer(tmp_path):
    opening = prose(report(tmp_path)).partition("Network Forecasts")[2][:900]
    assert "delivered 180 MWh of heat for 12,346 € and lost 10.0 %" in opening
    assert "outside its limits for 30 min" in opening
    assert "Forecasts 1 h ahead were off by 0.25 K" in opening
    assert "75 % below persistence" in opening


def test_the_sections_state_their_results(tmp_path):
    text = prose(report(tmp_path))
    assert "The plants made 19.2 MWh of heat: chp 100 %" in text  # 400 kW for 48 h
    assert "left its limits for 30 min. Its lowest was 0.931 pu, at bus1" in text
    assert "the forecast beat persistence at 4 of 4 sensors" in text
    assert "travel times to within 2 min" in text
    assert "Every substation got the heat it asked for" in text


@pytest.mark.parametrize(
    "times",
    [
        samples.clock(192, "2025-03-29"),
        samples.clock(192, "2025-10-25"),
        samples.clock(192, zone=None),
        pd.Index(np.arange(192) * 900.0, name="time_s"),
    ],
    ids=["spring clock change", "autumn clock change", "plain clock", "seconds"],
)
def test_csv_and_parquet_give_the_same_bytes(tmp_path, times):
    loads = ("=SUM(A1)", "007", 'a "b",\nc')
    given = {"loads": loads, "times": times, "events": [(times[150], "the pump trips")]}
    from_csv = report(tmp_path / "csv", suffix=".csv", **given)
    from_parquet = report(tmp_path / "parquet", **given)
    assert from_csv.read_bytes() == from_parquet.read_bytes()
    measured, forecast = chart(from_csv, "007", "1 h")["traces"][1:]
    np.testing.assert_allclose((forecast["y"] - measured["y"])[24:], 0.25, atol=0.011)


def test_errors_over_time_are_against_the_truth_and_not_the_meters(tmp_path):
    network, times = samples.ring(LOADS), samples.clock(192)
    samples.write_results(tmp_path, network, times)
    measured = samples.predictor_tables(network, times)["measured"]
    measured.iloc[:, 1:] += 3
    write_table(measured, tmp_path / "measured.parquet")
    write_run_report(tmp_path, path := tmp_path / "r.html", title="", network=network, units={})
    forecast, _ = chart(path, title="Typical error over time")["traces"]
    assert np.nanmax(forecast["y"]) == pytest.approx(0.25)


def test_a_trickle_that_takes_days_does_not_set_the_scale_of_the_delays(tmp_path):
    network, times = samples.ring(LOADS), samples.clock(192)
    samples.write_results(tmp_path, network, times)
    delays = samples.predictor_tables(network, times)["delays"]
    delays.loc[0, "true_s"] = 3 * 86400
    write_table(delays, tmp_path / "delays.parquet")
    write_run_report(tmp_path, path := tmp_path / "r.html", title="", network=network, units={})
    drawn = chart(path, "a")
    assert drawn["layout"]["yaxis"]["range"] == [0, 64]  # twice the usual 32 min
    assert drawn["note"] == "Off the scale: up to 3 days."


def test_a_partial_run_says_so_first_and_omits_events_that_never_came(tmp_path):
    events = [(samples.clock(500)[row], f"event at {row}") for row in (400, 100)]
    text = prose(report(tmp_path, status="partial", failure="Grid died.", events=events))
    assert re.search("did not finish.*Grid died.*The network delivered", text)
    assert "7 Jan 2025, 01:00: event at 100" in text
    assert "event at 400" not in text


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_a_run_that_failed_at_once_still_has_a_report(tmp_path, suffix):
    tables = ("series", "measured", "forecasts", "scores", "delays", "refits", "flags")
    text = prose(report(tmp_path, suffix=suffix, empty=tables, status="partial", failure="No."))
    assert re.search("did not finish.*recorded no step", text)


def test_a_single_step_without_a_model_is_drawn(browser, tmp_path):
    empty = ("forecasts", "scores", "delays", "refits", "flags")
    path = report(tmp_path, times=samples.clock(1), empty=empty, forecast_rmse_k=None)
    assert "There are no forecasts" in prose(path)
    assert not re.search(r"\b(nan|None)\b", prose(path))
    with opened(browser, path, width=380) as page:
        assert_charts_drawn(page, 5)
        assert_fits_width(page)


def test_a_long_run_keeps_its_extremes(tmp_path):
    path = report(tmp_path, times=samples.clock(12_000))
    lowest = chart(path, title="Voltage")["traces"][1]["y"]
    assert len(lowest) == 3000
    assert lowest.min() == pytest.approx(0.931)
    assert "one row in 2 is shown" in prose(path)


def test_the_map_and_the_menus_work_with_names_that_look_like_markup(browser, tmp_path):
    events = [(samples.clock(192)[50], MARKUP_NAMES[2])]
    path = report(tmp_path, loads=MARKUP_NAMES, coordinates=True, events=events)
    with opened(browser, path) as page:
        assert_charts_drawn(page, 15)
        assert_shown_as_text(page)

        canvas = page.locator("canvas")
        picture = "canvas => canvas.toDataURL()"
        before = canvas.evaluate(picture)
        page.get_by_label("Time", exact=True).fill("12")
        assert page.locator("output").text_content() == "6 Jan 2025, 03:00"
        assert canvas.evaluate(picture) != before

        before = canvas.evaluate(picture)
        page.get_by_label("Colour by").select_option("Differential pressure")
        assert "300 kPa" in page.locator(".key").text_content()
        assert canvas.evaluate(picture) != before

        # The second node of five on an ellipse is the topmost, 32 pixels from the edge.
        box = canvas.bounding_box()
        scale = (box["height"] - 64) / (600 * np.sin(0.4 * np.pi))
        offset_m = 500 * np.cos(0.4 * np.pi) - 250 * (1 + np.cos(0.8 * np.pi))
        at = {"x": box["width"] / 2 + offset_m * scale, "y": 32}
        canvas.hover(position=at)
        assert page.locator(".tip div").all_text_contents() == [
            "Substation <script>",
            f"Supply temperature: {samples.supply_c(12, 1):.1f} °C",
            "Return temperature: 45.0 °C",
            "Differential pressure: 290.0 kPa",
        ]
        canvas.click(position=at)
        assert page.get_by_role("heading", name="Supply temperature at <script>").count() == 1

        page.get_by_role("button", name="Last day").first.click()
        spans = "plots => plots.map(p => p.layout.xaxis).filter(x => x.type == 'date')"
        starts = {
            x["range"][0][:16] for x in page.eval_on_selector_all(".plot.js-plotly-plot", spans)
        }
        assert {start.replace("T", " ") for start in starts} == {"2025-01-06 23:45"}

        page.get_by_label("Substation").first.select_option("<b>x</b>")
        page.get_by_label("Ahead").select_option("6 h")
        assert page.get_by_role("heading", name="Supply temperature at <b>x</b>").count() == 1
        assert page.get_by_role("heading", name="Travel time to <b>x</b>").count() == 1
        assert_charts_drawn(page, 15)

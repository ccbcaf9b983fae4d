import numpy as np
import pandas as pd
import pytest

from agm_twin.report.charts import ORANGE, Chart, area, band, line, points
from agm_twin.report.packing import Packed
from agm_twin.report.page import Card, Page
from tests.report.browsing import (
    MARKUP_NAMES,
    assert_charts_drawn,
    assert_fits_width,
    assert_shown_as_text,
    hover_text,
    opened,
)

TIMES = pd.date_range("2025-01-06", periods=96, freq="15min", tz="Europe/Berlin")
WAVE = 70 + 5 * np.sin(np.arange(96) / 8)


def everything(names=MARKUP_NAMES):
    page = Page(names[0], kind=names[1], facts=names)
    page.alert(names[0], names[2], "bad")
    page.lead(names[2])
    page.cards(Card(name, name, name, name) for name in names)
    page.section(names[2], names[1])
    lines = [line(name, TIMES, WAVE + i) for i, name in enumerate(names)]
    shaded = band(names[2], TIMES, WAVE - 1, WAVE + 3)
    marks = {"limits": {names[2]: 80}, "events": [(TIMES[20], names[2])]}
    page.charts(Chart(names[2], names[2], [shaded, *lines], note=names[2], **marks))
    page.charts(
        Chart("Names", "kW", [points(names[2], names, [1, 2, 3])], x_title=names[2]),
        Chart("Points", "K", [points("p", [1, 2, 3], [1, 2, 3], labels=names[::-1])]),
    )
    page.section("More")
    stacks = {(name,): Chart(name, "kW", [area(name, TIMES, WAVE, ORANGE)]) for name in names}
    page.picker(["Unit"], stacks)
    page.table(pd.DataFrame({names[2]: names, "Heat (kW)": [1200.0, np.nan, -30.0]}))
    return page


def test_the_same_calls_give_the_same_bytes():
    assert everything().html() == everything().html()


def test_a_page_works_offline_and_shows_markup_as_text(browser, tmp_path):
    everything().write(tmp_path / "page.html")
    with opened(browser, tmp_path / "page.html", width=380, timezone_id="Asia/Tokyo") as page:
        assert_charts_drawn(page, 4)
        assert_shown_as_text(page)
        assert_fits_width(page)
        plots = page.locator(".js-plotly-plot")
        assert plots.first.locator(".legendtext").all_text_contents()[1:4] == list(MARKUP_NAMES)
        assert plots.nth(1).locator(".xtick").all_text_contents() == list(MARKUP_NAMES)
        hover = hover_text(page, plots.first)
        assert all(name in hover for name in MARKUP_NAMES)
        assert "6 Jan 2025, 12:00" in hover, "times are those of the data, not of the reader"

        page.get_by_label("Unit").select_option("<b>x</b>")
        assert page.locator("h3").last.text_content() == "<b>x</b> (kW)"

        page.get_by_role("button", name="Heat (kW)").click()
        assert page.locator("td.figure").all_text_contents() == ["−30", "1,200", "–"]

        zoom = {"xaxis.range[0]": "2025-01-06 03:00", "xaxis.range[1]": "2025-01-06 09:00"}
        plots.first.evaluate("(plot, zoom) => Plotly.relayout(plot, zoom).then(() => 0)", zoom)
        assert plots.last.evaluate("plot => plot.layout.xaxis.range") == list(zoom.values())


def test_packed_numbers_reach_the_browser_to_their_last_decimal(browser, tmp_path):
    # The spans lie on both sides of what one, two and four bytes can hold.
    spans = [0, 2.54, 2.55, 655.34, 655.35, 42_949_672.94, 42_949_672.95, 1e12]
    arrays = [[-1.5, np.nan, 0 if span > 2 else -1.5, span - 1.5, np.inf] for span in spans]
    script = tmp_path / "keep.js"
    script.write_text("Kit.widgets.keep = (_, data) => { window.kept = data; };")
    page = Page("Numbers")
    page.widget("keep", [Packed(array, 2) for array in arrays], script)
    page.write(tmp_path / "page.html")
    with opened(browser, tmp_path / "page.html") as shown:
        kept = shown.evaluate("kept.map(array => Array.from(array))")
    for found, given in zip(kept, arrays, strict=True):
        assert found == pytest.approx([*given[:-1], np.nan], abs=1e-3, rel=0, nan_ok=True)

"""Make docs/images/report.png, the top of the report of `agm-twin run town`.

It needs Playwright, which the `test` extra brings, and Chromium on the PATH.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import agm_twin

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "report.png"
WIDTH = 1180


def photograph(report: Path, chromium: str) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": WIDTH, "height": 1400})
        page.set_default_timeout(300_000)
        page.goto(report.resolve().as_uri())
        page.wait_for_selector("body[data-ready]")
        page.get_by_label("Scale", exact=True).select_option("This moment")
        height = page.locator(".map").evaluate("map => map.getBoundingClientRect().bottom") + 10
        page.screenshot(path=IMAGE, clip={"x": 0, "y": 0, "width": WIDTH, "height": height})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", nargs="?", type=Path, help="use this report, and skip the run")
    report = parser.parse_args().report
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        parser.error("there is no Chromium on the PATH")
    with tempfile.TemporaryDirectory() as scratch:
        if report is None:
            agm_twin.run("town", scratch)
        photograph(report or Path(scratch) / "report.html", chromium)
    print(f"Wrote {IMAGE} ({IMAGE.stat().st_size / 1000:.0f} kB)")


if __name__ == "__main__":
    main()

"""Checks that every page must pass in a real browser."""

from contextlib import contextmanager
from pathlib import Path

# Names that a page, a script element or Plotly could take for markup.
MARKUP_NAMES = ("<script>", "</script>", "<b>x</b>")


@contextmanager
def opened(browser, target, *, width=1280, **context):
    """Yield the drawn page of a file or URL; fail on console errors and on outside requests."""
    url = target.resolve().as_uri() if isinstance(target, Path) else target
    own = url if url.startswith("file:") else "/".join(url.split("/")[:3]) + "/"
    page = browser.new_page(viewport={"width": width, "height": 900}, **context)
    errors, requests = [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.set_default_timeout(90_000)
    try:
        page.goto(url)
        assert errors == []
        page.wait_for_selector("body[data-ready]")
        yield page
        assert errors == []
        assert [r for r in requests if not r.startswith((own, "data:", "blob:"))] == []
    finally:
        page.close()


def assert_charts_drawn(page, at_least=1):
    """Every chart shows at least one line, bar, marker or image within its axes."""
    marks = page.eval_on_selector_all(
        ".js-plotly-plot",
        """plots => plots.map(plot => {
            const axes = plot.querySelector('.nsewdrag').getBoundingClientRect();
            const all = plot.querySelectorAll('.overplot :is(path[d], image)');
            return [...all].map(mark => mark.getBoundingClientRect()).filter(
                box => box.right >= axes.left - 1 && box.left <= axes.right + 1).length;
        })""",
    )
    assert len(marks) >= at_least
    assert all(marks), f"marks per chart: {marks}"


def assert_fits_width(page):
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def hover_text(page, plot):
    """Point at the middle of a chart's traces; returns what the hover label says."""
    return plot.evaluate(
        """plot => {
            const trace = plot.data.findLast(t => t.hoverinfo !== 'skip' && t.x?.length);
            if (!trace) return '';
            const present = [...trace.x.keys()].filter(i => Number.isFinite(trace.y?.[i]));
            const at = present[present.length >> 1] ?? 0;
            const { xaxis, yaxis } = plot._fullLayout;
            Plotly.Fx.hover(plot, { xval: xaxis.d2c(trace.x[at]), yval: yaxis.d2c(trace.y?.[at]) });
            return new Promise(done => setTimeout(
                () => done(plot.querySelector('.hoverlayer').textContent), 60));
        }"""
    )


def assert_shown_as_text(page, names=MARKUP_NAMES):
    """Each name can be read on the page, and neither the page nor a chart took one for markup."""
    hovers = [hover_text(page, plot) for plot in page.locator(".js-plotly-plot").all()]
    text = " ".join([page.text_content("header"), page.text_content("main"), *hovers])
    for name in names:
        assert name in text
    assert "&lt;" not in text, "a name was escaped twice"
    assert page.locator(":is(header, nav, main) :is(script, b)").count() == 0
    assert page.locator("main svg tspan[style*='bold']").count() == 0

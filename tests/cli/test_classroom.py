"""One's own notebook in the browser: in `show`, in a report, and on a server like a hub's."""

import re

import nbformat
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from PIL import Image
from playwright.sync_api import expect

from kepler_support.cli import main as cli
from tests.helpers import jupyter_lab

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not jupyter_lab.CHROMIUM, reason="chromium is not on PATH"),
]
expect.set_options(timeout=60_000)

PROSE = '![A photo](my%20site.png) <img src="my site.png" width="30"> ![A sketch](sketch.svg)'
# The bar goes on for as long as there is a file "hold".
BAR = """
import itertools, os, time
import kepler_ppp as kp
from kepler_support.core import execution
execution.QUIET_S = 0
print("before")
with execution.progress_bar(10_000, "epochs") as bar:
    for step in itertools.count():
        time.sleep(0.1)
        bar.update()
        if step > 3 and not os.path.exists("hold"):
            break
print("after")
"""
FIGURE = """
import plotly.graph_objects as go
for title in "Mine", "</script> too":
    go.Figure(go.Scatter(y=[1, 3, 2]), {"title": title}).show()
"""
SLIDERS = """
def draw(slope):
    fix = float("inf") if slope > 5 else 0.5
    return kp.plot.Chart("Line").lines([0, 1], [0, slope]).mark(fix, "First fix")
kp.plot.Explorer(draw, slope=kp.plot.Slider(1.0, 0, 10, step=1.0, label="Slope"))
"""


@pytest.fixture
def own(tmp_path):
    (folder := tmp_path / "copy").mkdir()
    Image.new("RGB", (80, 40), "teal").save(folder / "my site.png")
    (folder / "sketch.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" width="80" height="40"><circle r="40"/></svg>'
    )
    cells = [new_markdown_cell(PROSE), *map(new_code_cell, (BAR, FIGURE, SLIDERS))]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(new_notebook(cells=cells, metadata=kernel), folder / "own.ipynb")
    return folder / "own.ipynb"


def assert_whole(page):
    """It has the pictures and one's own figures, and nothing of the progress bar."""
    pictures = page.locator(".jp-MarkdownCell img")
    assert pictures.evaluate_all("all => all.map(img => img.naturalWidth)") == [80] * 3
    expect(page.locator(".gtitle")).to_contain_text(["Mine", "too"])
    assert re.search(r"^before\s+after$", page.inner_text("body"), re.M)


def test_show_needs_its_token_and_ends_the_kernel_of_a_page_that_is_left(own, tmp_path):
    def kernels():
        return {child.pid for child in psutil.Process(server.pid).children()}

    with (
        jupyter_lab.shown(own, tmp_path) as (server, address, opened),
        jupyter_lab.browser_page() as page,
    ):
        bare, token = address.split("?token=")
        for query in "", "?token=wrong":
            page.goto(bare + query)
            assert "/login" in page.url and "printed in your terminal" in page.inner_text("body")
        jupyter_lab.until(lambda: not kernels())  # what stood for the browser has ended, too
        assert token not in opened
        page.faults.clear()

        (hold := own.with_name("hold")).touch()
        page.goto(opened, wait_until="commit")
        page.get_by_text("Executing 2 of").wait_for()
        (unfinished,) = kernels()
        page.reload(wait_until="commit")
        jupyter_lab.until(lambda: unfinished not in kernels())
        hold.unlink()
        page.wait_for_function(jupyter_lab.DRAWN)
        (finished,) = kernels()
        page.reload()
        page.wait_for_function(jupyter_lab.DRAWN)
        jupyter_lab.until(lambda: finished not in kernels())
        assert len(kernels()) == 1 and page.url == bare
        assert_whole(page)
        # Plotly's extension tries to store a PNG in the notebook, which Voila has no way to do.
        assert [fault for fault in page.faults if "setData" not in fault] == []


def test_show_takes_voilas_options_and_a_plot_that_was_not_redrawn_never_looks_current(
    own, tmp_path
):
    def slide(share):
        jupyter_lab.click_slider(page, "Slope", share)

    options = "--template=lab", "--show_tracebacks=False"
    with (
        jupyter_lab.shown(own, tmp_path, *options) as (server, address, _),
        jupyter_lab.browser_page() as page,
    ):
        page.goto(address)
        plot, warning = page.locator(".kepler-drawn"), page.locator(".kepler-warning")
        expect(plot).to_contain_text("First fix")
        assert page.url == address  # the lecture's template would hide the token
        expect(page.locator(".modebar")).to_have_count(3)
        assert not page.locator(".modebar-btn[data-title*=Share]").count()

        jupyter_lab.repaint(page, lambda: slide(0.9))
        expect(plot).not_to_contain_text("First fix")
        expect(plot).to_have_css("opacity", "1")

        page.evaluate("() => { window.working = keplerPlotly.react }")
        for share, fault in (0.2, "throw Error"), (0.7, "return Promise.reject"):
            page.evaluate(f"() => {{ keplerPlotly.react = () => {{ {fault}('<{share}>') }} }}")
            slide(share)
            expect(warning).to_contain_text(f"could not draw this case: <{share}>")
            expect(plot).to_have_css("opacity", "0.25")
        page.evaluate("() => { keplerPlotly.react = working }")
        jupyter_lab.repaint(page, lambda: slide(0.4))
        expect(plot).to_have_css("opacity", "1")

        kernel = psutil.Process(server.pid).children()[-1]
        kernel.suspend()
        try:
            slide(0.9)
            expect(warning).to_contain_text("Waiting for the kernel")
            expect(plot).to_have_css("opacity", "0.25")
        finally:
            kernel.resume()
        expect(warning).to_be_empty()
        expect(plot).not_to_contain_text("First fix")
        expect(plot).to_have_css("opacity", "1")


def test_a_report_holds_the_pictures_and_ones_own_figures(own, tmp_path):
    assert cli.main(["run", str(own), "--out", str(tmp_path / "out")]) == 0
    with jupyter_lab.browser_page() as page:
        page.goto((tmp_path / "out/own.html").as_uri())
        assert_whole(page)
    outputs = nbformat.read(tmp_path / "out/own.ipynb", 4).cells[1].outputs
    assert {output.get("name") for output in outputs} == {"stdout"}


def test_a_bar_is_one_line_and_a_server_without_anywidget_names_the_cure(own, tmp_path):
    (hold := own.with_name("hold")).touch()
    with jupyter_lab.started(tmp_path, without=["anywidget"]) as page:
        jupyter_lab.show(page, own.name)
        page.evaluate("() => { jupyterapp.commands.execute('notebook:run-all-cells') }")
        outputs = page.locator(".jp-CodeCell .jp-OutputArea:visible").first
        expect(outputs).to_contain_text(re.compile(r"\| \d\d+/10000"))
        assert outputs.inner_text().count("/10000") == 1
        hold.unlink()

        still = page.locator(".kepler-still")
        expect(still.get_by_text("pip install anywidget")).to_be_visible()
        assert still.locator("img").is_visible() and "Run the notebook" not in still.inner_text()
        assert not page.locator(".kepler-explorer").is_visible()
        heights = outputs.locator("> *").evaluate_all("all => all.map(one => one.offsetHeight)")
        assert outputs.inner_text().split() == ["before", "after"] and heights[1] == 0

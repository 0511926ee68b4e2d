import re
from functools import partial

import nbformat
import pytest
from playwright.sync_api import expect

import kepler_ppp as kp
from kepler_support.cli import main as cli
from tests.helpers import cells, jupyter_lab

pytestmark = pytest.mark.skipif(not jupyter_lab.CHROMIUM, reason="chromium is not on PATH")


@pytest.mark.slow
def test_the_sliders_in_jupyterlab_on_a_projector(tmp_path):
    def press(words):
        jupyter_lab.repaint(page, page.get_by_role("button", name=words, exact=True).click)

    def slide(label, share):
        jupyter_lab.repaint(page, lambda: jupyter_lab.click_slider(page, label, share))

    with jupyter_lab.started(tmp_path, width=1024) as page:
        assert page.evaluate("jupyterapp.shell.currentWidget.title.label") == "00_start_here.ipynb"
        notebook = cells.read(tmp_path / "copy/05_convergence.ipynb")
        notebook.cells = cells.code(notebook, *cells.SETUP, "sliders")  # nbval runs the others
        nbformat.write(notebook, tmp_path / "copy/05_convergence.ipynb")
        jupyter_lab.run(page, "05_convergence.ipynb")
        assert page.locator('[data-mime-type="application/vnd.jupyter.error"]').count() == 0
        assert page.locator("#filebrowser").is_visible()
        assert not page.locator(".kepler-still").is_visible()
        assert "Jupyter news" not in page.inner_text("body")
        first, note = page.evaluate(jupyter_lab.DRAWN), page.locator(".kepler-note")

        press("Codes ten times noisier")
        expect(note).to_contain_text("-p code_noise_m")
        box, room = (page.locator(n).bounding_box() for n in (".kepler-explorer", ".jp-Notebook"))
        assert box["height"] < room["height"] and box["x"] + box["width"] < 1024
        assert page.locator(".kepler-drawn").bounding_box()["width"] > 550
        jupyter_lab.drag_slider(
            page, "Phase noise on E1, mm", [0.7, 0.9], partial(jupyter_lab.repaint, page)
        )
        readout = page.locator(".kepler-control", has_text="Phase noise on E5").locator("input")
        readout.fill("10")
        readout.press("Enter")
        expect(note).to_contain_text(", 0.01, ")
        expect(readout).to_have_value("10")
        press("New run")
        expect(note).to_contain_text("-p seed 1")
        press("Reset")
        expect(note).to_have_text("kepler-ppp figures")
        assert page.evaluate(jupyter_lab.DRAWN) == first

        menu = page.locator(".kepler-explorer select").first
        for preset in "Today's GPS", "Reset":
            press(preset)
            for index in [*range(1, 9), 0]:
                jupyter_lab.repaint(page, partial(menu.select_option, index=index))
                assert page.locator(".kepler-drawn").evaluate(jupyter_lab.CLASHES) == []

        plot = page.locator(".kepler-explorer .js-plotly-plot")
        jupyter_lab.click_slider(page, "Elevation mask, degrees", 0.95)
        page.locator(".widget-html", has_text="too few satellites").wait_for()
        expect(plot).to_have_css("opacity", "0.25")
        slide("Elevation mask, degrees", 0.2)
        expect(plot).to_have_css("opacity", "1")

        jupyter_lab.execute(page, "docmanager:save")
        jupyter_lab.show(page, "05_convergence.ipynb")
        page.locator(".kepler-still img").wait_for()
        page.wait_for_function("document.body.textContent.includes('model not found')")
        assert "model not found" not in page.inner_text("body")


@pytest.mark.slow
def test_show_has_sliders_and_formulas_but_no_code_holds_still_and_needs_no_network(tmp_path):
    with jupyter_lab.shown("06", tmp_path) as (_, address, _), jupyter_lab.browser_page() as page:
        assert address.startswith("http://127.0.0.1:")
        page.goto(address)
        page.wait_for_function(jupyter_lab.DRAWN)
        page.locator("mjx-container").first.wait_for()
        page.evaluate("async () => { await document.fonts.ready }")  # they change a line's height

        title = page.get_by_role("heading").first
        page.evaluate("addEventListener('scrollend', () => { window.isAtRest = true }, true)")
        page.keyboard.press("PageDown")  # as a presenter does, before any click
        expect(title).not_to_be_in_viewport()
        page.wait_for_function("window.isAtRest")  # the key's scroll glides on after the title left

        # The page stays where it is when a figure comes alive.
        picture = page.locator("img.plot-img").first
        picture.evaluate("one => { one.scrollIntoView({block: 'end'}) }")
        heading = page.get_by_role("heading", name="Figs. 8 and 9")
        before = heading.bounding_box()["y"]
        page.mouse.move(600, 500)
        picture.wait_for(state="hidden")
        page.wait_for_timeout(500)
        assert heading.bounding_box()["y"] == pytest.approx(before, abs=2)

        jupyter_lab.repaint(page, page.locator(".kepler-explorer button").nth(1).click)
        assert not re.search(r"import numpy|\\mathbf|No answer", page.inner_text("body"))
        # Plotly's extension tries to store a PNG in the notebook, which Voila has no way to do.
        assert [fault for fault in page.faults if "setData" not in fault] == []


def test_show_refuses_to_listen_elsewhere(capsys):
    assert cli.main(["show", "A", "--Voila.ip=127.0.0.2"]) == 1
    assert "127.0.0.1 only" in capsys.readouterr().err


@pytest.mark.slow
def test_a_saved_page_draws_itself_from_local_files(tmp_path):
    kp.plot.save(tmp_path, page=kp.plot.Chart("A <b>line</b>").lines([0, 1], [0, 1], "E1"))
    with jupyter_lab.browser_page() as page:
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        page.goto((tmp_path / "page.html").as_uri())
        assert page.locator(".gtitle").text_content() == "A <b>line</b>"
        assert all(url.startswith("file:") for url in requested)

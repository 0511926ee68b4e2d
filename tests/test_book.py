"""The static site, served on loopback to a browser that has no other network."""

import re
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urldefrag

import numpy as np
import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from kepler_support.cli import runner
from tests.helpers import jupyter_lab

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.slow
needs_chromium = pytest.mark.skipif(not jupyter_lab.CHROMIUM, reason="chromium is not on PATH")
OVERFLOWS = "all => all.filter(one => one.scrollWidth > one.clientWidth + 1).length"
RAW_TEX = re.compile(r"\$|\\[a-zA-Z(\[]")
TO_RUN = re.compile(
    r"\b[Rr]un (this|the|that|a|all|it all|one)( \w+)? (cell|notebook)|Run All|Shift\+"
)


def build(*words):
    program = [sys.executable, "-m", "tools.book", *words]
    return subprocess.run(program, cwd=ROOT, capture_output=True, text=True)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site") / "book"
    done = build("--out", folder, "--only", "05")
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def address(book):
    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=book.parent)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/book"
        server.shutdown()


def test_a_folder_that_is_no_book_is_not_replaced(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    assert "is no book" in build("--out", tmp_path).stderr
    assert (tmp_path / "mine.txt").read_text() == "mine"


def test_links_lead_somewhere_and_no_page_has_raw_tex_or_asks_to_run_a_cell(book):
    pages = {p: BeautifulSoup(p.read_bytes(), "html.parser") for p in book.rglob("*.html")}
    pages = {path: page for path, page in pages.items() if path.parent.name != "_static"}
    ids = {path: {part["id"] for part in page.select("[id]")} for path, page in pages.items()}
    for path, page in pages.items():
        for link in page.select("a[href]:not([href^=http])"):
            name, anchor = urldefrag(unquote(link["href"]))
            target = (path.parent / name).resolve() if name else path
            assert target.is_file() and (not anchor or anchor in ids[target]), (path, link)
        if path.parent.name == "notebooks":
            assert not TO_RUN.search(page.get_text(" ")), path
            assert not page.select("details[open]")
        for literal in page.select("pre, code, script, .math"):
            literal.decompose()
        assert not RAW_TEX.search(page.get_text(" ")), path
    contents = [a.text[0] for a in pages[book / "index.html"].select("nav a[href^=notebooks]")]
    assert "".join(contents[:6]) == "0123A4" and len(contents) == len(runner.shipped())


@needs_chromium
def test_the_widest_pages_fit_a_phone_and_have_their_formulas_set(book, address):
    with jupyter_lab.browser_page(375, has_touch=True) as page:
        masks = "index.html", "notebooks/0[235]*", "notebooks/[AB]*", "docs/re*", "api.html"
        for path in [path for mask in masks for path in book.glob(mask)]:
            page.goto(f"{address}/{path.relative_to(book)}")
            page.evaluate("window.MathJax?.startup?.promise")
            assert page.evaluate("document.documentElement.scrollWidth") <= 375, path
            assert page.locator("[data-mjx-error], .math:not(:has(mjx-container))").count() == 0
            assert page.locator(".cell_output pre").evaluate_all(OVERFLOWS) == 0, path
            for figure in page.locator(".kepler-figure").all():
                figure.locator(".gtitle").wait_for()
                assert figure.evaluate(jupyter_lab.CLASHES) == [], path
                expect(figure.locator(".modebar")).to_be_hidden()
        page.goto(f"{address}/docs/results.html")
        wide = page.locator(".pst-scrollable-table-container").evaluate_all(OVERFLOWS)
        expect(page.locator(".scroll-hint:visible")).to_have_count(wide)
        assert wide
        assert page.locator("#what-the-course-finds td").nth(1).bounding_box()["width"] > 300
        assert page.faults == []


def test_the_front_page_is_for_a_reader_and_the_site_is_ready_for_github_pages(book):
    front = BeautifulSoup((book / "index.html").read_bytes(), "html.parser").article
    assert not front.select("pre, code") and len(front.select(".kepler-figure")) == 1
    assert front.select_one("p a.reference")["href"] == "notebooks/00_start_here.html"
    assert (book / ".nojekyll").exists()


@needs_chromium
def test_presets_switch_figures_zoom_and_play_and_search_finds(address):
    with jupyter_lab.browser_page() as page:
        page.goto(f"{address}/notebooks/05_convergence.html")
        sliders, animation, first = (page.locator(".kepler-figure").nth(i) for i in range(3))
        sliders.get_by_role("button", name="Today's GPS").click()
        expect(sliders.locator(".xtick").last).to_have_text("120")

        expect(animation.locator(".slider-label").first).to_have_text("20 s")
        sizes = [panel.bounding_box() for panel in animation.locator(".nsewdrag").all()]
        assert np.ptp([[size["width"], size["height"]] for size in sizes]) < 2
        animation.get_by_text("Play").click()
        expect(animation.locator(".slider-label").first).not_to_have_text("20 s")
        expect(page.locator(".cell_output .table thead").last).to_contain_text("The paper")
        expect(page.locator(".search-button__button:visible")).to_have_count(1)

        first.scroll_into_view_if_needed()
        box, before = (
            first.locator(".nsewdrag").bounding_box(),
            first.locator(".xtick").all_text_contents(),
        )
        page.mouse.move(box["x"] + 20, box["y"] + 20)
        page.mouse.down()
        page.mouse.move(box["x"] + 120, box["y"] + 120, steps=4)
        page.mouse.up()
        expect(first.locator(".xtick")).not_to_have_text(before)

        page.goto(f"{address}/notebooks/02_measurement_model.html")
        page.evaluate("MathJax.startup.promise")
        assert page.locator("div.math").evaluate_all(OVERFLOWS) == 0

        for words, title in (
            ("SISRE", "Why are Kepler"),
            ("ambiguity resolution", "10. "),
            ("error budget", "5. "),
        ):
            page.goto(f"{address}/search.html?q={words}")
            page.locator("#search-results a", has_text=title).first.wait_for()
        page.goto(f"{address}/search.html?q=kp.waits")
        expect(page.locator("#search-results a").first).to_have_text("API > kp.waits")
        lesson = "await (await fetch('notebooks/05_convergence.html')).text()"
        searched = page.evaluate(f"async () => Search.htmlToText({lesson})")
        assert searched.strip().startswith("5. Does it") and "Show the code" not in searched
        assert searched.count("Is the filter broken?") == 1  # and not in the menu too
        assert page.faults == []

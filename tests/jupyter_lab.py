"""Starts `kepler-ppp lab` on a copy of the notebooks, and opens it in headless Chromium."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["background-networking", "component-update", "sync", "quic", "gpu"]
# What the page has really drawn, and not what the kernel believes.
DRAWN = """() => [...document.querySelectorAll('.jupyter-widgets .js-plotly-plot .js-line')]
    .map(line => line.getAttribute('d')).join()"""


@contextmanager
def browser_page():
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET)]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
        page = browser.new_page(viewport={"width": 1400, "height": 1100})
        page.set_default_timeout(120_000)
        yield page
        browser.close()


@contextmanager
def opened(notebook, folder):
    """A page on which the notebook has been run."""
    token = secrets.token_hex()
    names = ["CONFIG_DIR", "DATA_DIR", "RUNTIME_DIR"]
    private = {f"JUPYTER_{name}": str(folder / name) for name in names}
    tracker = folder / "CONFIG_DIR/lab/user-settings/@jupyterlab/notebook-extension"
    tracker.mkdir(parents=True)
    (tracker / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    options = [
        "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser",
        f"--IdentityProvider.token={token}", "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]  # fmt: skip
    program = [sys.executable, "-c", "import kepler_ppp; kepler_ppp.main()"]
    with (
        open(folder / "log", "w") as log,
        subprocess.Popen(
            [*program, "lab", "--dir", folder / "copy", *options],
            env=os.environ | private,
            stdout=log,
            stderr=log,
        ) as server,
    ):
        try:
            with browser_page() as page:
                page.goto(f"{_address(folder, server)}lab/tree/{notebook}?token={token}")
                page.wait_for_function(
                    """() => window.jupyterapp?.shell.currentWidget?.sessionContext?.session
                        ?.kernel?.status === 'idle'"""
                )
                page.evaluate("() => jupyterapp.commands.execute('notebook:run-all-cells')")
                page.locator(".jupyter-widgets .js-plotly-plot").scroll_into_view_if_needed()
                page.wait_for_function(DRAWN)
                yield page
        finally:
            server.terminate()


def _address(folder, server):
    for _ in range(600):
        assert server.poll() is None, (folder / "log").read_text()
        for path in folder.glob("RUNTIME_DIR/jpserver-*.json"):
            if text := path.read_text():
                return json.loads(text)["url"]
        time.sleep(0.2)
    raise TimeoutError("JupyterLab did not start")


def click_slider(page, name, share):
    """Move a slider with the mouse, to a share of its track."""
    track = page.locator(".widget-slider", has=page.get_by_text(name, exact=True)).locator(
        ".noUi-base"
    )
    track.scroll_into_view_if_needed()
    box = track.bounding_box()
    page.mouse.click(box["x"] + share * box["width"], box["y"] + box["height"] / 2)


def repaint(page, name, share):
    before = page.evaluate(DRAWN)
    click_slider(page, name, share)
    page.wait_for_function(f"before => !['', before].includes(({DRAWN})())", arg=before)

"""Starts `kepler-ppp lab` on a copy of the notebooks, and opens it in headless Chromium."""

import json
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial

from playwright.sync_api import sync_playwright

_BROWSERS = "chromium-headless-shell", "chromium", "chromium-browser"  # the first is the quickest
CHROMIUM = next(filter(None, map(shutil.which, _BROWSERS)), None)
# A job in the background inherits a deaf ear for Ctrl-C.
_AS_IN_A_TERMINAL = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
PROGRAM = [sys.executable, "-c", f"{_AS_IN_A_TERMINAL}; import kepler_ppp; exit(kepler_ppp.main())"]
QUIET = ["background-networking", "component-update", "sync", "quic", "gpu"]
# What the page has really drawn, and not what the kernel believes.
DRAWN = """() => [...document.querySelectorAll('.jupyter-widgets :is(.js-line, .point)')]
    .map(mark => mark.getAttribute('transform') ?? mark.getAttribute('d')).join()"""
# The titles of a plotly figure that lie on each other or on its axes, or leave it.
CLASHES = """figure => {
    const parts = '.gtitle, .gtitle-subtitle, .annotation-text, .nsewdrag';
    const boxes = [...figure.querySelectorAll(parts)]
        .map(part => [part.textContent || part.tagName, part.getBoundingClientRect()])
        .filter(([, box]) => box.width);
    const frame = figure.querySelector('.main-svg').getBoundingClientRect(), found = [];
    boxes.forEach(([words, a], i) => {
        if (a.left < frame.left || a.right > frame.right || a.top < frame.top) found.push(words);
        for (const [other, b] of boxes.slice(0, i)) {
            const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
            const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
            if (across > 1 && down > 1) found.push(`${words} | ${other}`);
        }
    });
    return found;
}"""


@contextmanager
def browser_page(width=1366, **device):
    """With no network but loopback. Its `faults` are what failed to load, or to run."""

    def note(request):
        if re.match(r"https?://(?!127\.0\.0\.1[:/])", request.url):
            page.faults.append(f"asked for {request.url}")

    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET)]
        # Playwright's own way to refuse requests would switch off the browser's cache.
        flags += ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
        page = browser.new_page(viewport={"width": width, "height": 768}, **device)
        page.faults = []
        page.on("request", note)
        page.on("response", lambda r: r.status >= 400 and page.faults.append(f"{r.status} {r.url}"))
        page.on("pageerror", lambda error: page.faults.append(str(error)))
        page.set_default_timeout(120_000)
        yield page
        browser.close()


@contextmanager
def started(folder, width=1366, without=()):
    """A page that shows JupyterLab as it opens, `without` some of its extensions."""
    token = secrets.token_hex()
    names = ["CONFIG_DIR", "DATA_DIR", "RUNTIME_DIR"]
    private = {f"JUPYTER_{name}": str(folder / name) for name in names}
    for plugin, settings in {
        "notebook-extension/tracker": {"windowingMode": "none"},
    }.items():
        path = folder / f"CONFIG_DIR/lab/user-settings/@jupyterlab/{plugin}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(settings))
    path = folder / "CONFIG_DIR/labconfig/page_config.json"
    path.parent.mkdir()
    path.write_text(json.dumps({"disabledExtensions": dict.fromkeys(without, True)}))
    options = [
        "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser",
        f"--IdentityProvider.token={token}", "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]  # fmt: skip
    with (
        open(folder / "log", "w") as log,
        subprocess.Popen(
            [*PROGRAM, "lab", "--dir", folder / "copy", *options],
            env=os.environ | private,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        ) as server,
    ):
        try:
            with browser_page(width) as page:
                page.goto(f"{_address(folder, server)}?token={token}")
                _wait_for_kernel(page)
                yield page
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
        finally:
            server.terminate()


@contextmanager
def shown(notebook, folder, *options):
    """Starts `kepler-ppp show`. Yields its process, its address, and what it gave the browser."""
    log, opened = folder / "log", folder / "opened"
    browser = f"""{sys.executable} -c "open('{opened}', 'w').write('%s')" """
    with (
        open(log, "w") as file,
        subprocess.Popen(
            [*PROGRAM, "show", notebook, "--port=18866", *options],
            env=os.environ | {"BROWSER": browser},
            stderr=file,
        ) as server,
    ):
        try:
            until(lambda: server.poll() is not None or (opened.exists() and opened.read_text()))
            assert server.poll() is None, log.read_text()
            yield server, re.search(r"^http\S+", log.read_text(), re.M)[0], opened.read_text()
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
        finally:
            server.terminate()


def until(condition):
    for _ in range(600):
        if condition():
            return
        time.sleep(0.2)
    raise TimeoutError("it did not come to pass")


def _wait_for_kernel(page):
    page.wait_for_function(
        """() => window.jupyterapp?.shell.currentWidget?.sessionContext?.session
            ?.kernel?.status === 'idle'"""
    )


def execute(page, command, **arguments):
    page.evaluate(
        "async ([c, a]) => { await jupyterapp.commands.execute(c, a) }", [command, arguments]
    )


def show(page, notebook):
    """Open a notebook alone, with a new kernel."""
    page.evaluate("() => jupyterapp.serviceManager.sessions.shutdownAll()")
    page.evaluate("() => [...jupyterapp.shell.widgets('main')].forEach(tab => tab.dispose())")
    execute(page, "docmanager:open", path=notebook)
    _wait_for_kernel(page)


def run(page, notebook):
    """Run a notebook, and scroll to its sliders."""
    show(page, notebook)
    execute(page, "notebook:run-all-cells")
    page.wait_for_function(DRAWN)
    page.locator(".kepler-explorer").last.evaluate("box => box.scrollIntoView({block: 'center'})")


def _address(folder, server):
    for _ in range(600):
        assert server.poll() is None, (folder / "log").read_text()
        for path in folder.glob("RUNTIME_DIR/jpserver-*.json"):
            if text := path.read_text():
                return json.loads(text)["url"]
        time.sleep(0.2)
    raise TimeoutError("JupyterLab did not start")


def click_slider(page, label, share):
    """Move a slider with the mouse, to a share of its track."""
    row = page.locator(".kepler-control", has=page.get_by_text(label, exact=True))
    for tab in page.locator(".kepler-explorer .lm-TabBar-tab").all():
        if not row.is_visible():
            tab.click()
    row.locator(".noUi-state-tap").wait_for(state="detached")  # a gliding handle ignores clicks
    track = row.locator(".noUi-base")
    track.scroll_into_view_if_needed()
    box = track.bounding_box()
    page.mouse.click(box["x"] + share * box["width"], box["y"] + box["height"] / 2)


def drag_slider(page, label, shares, between):
    """Hold the handle, and call `between` at each share of the track."""
    row = page.locator(".kepler-control", has=page.get_by_text(label, exact=True))
    row.locator(".noUi-state-tap").wait_for(state="detached")
    row.locator(".noUi-handle").hover()
    box = row.locator(".noUi-base").bounding_box()
    page.mouse.down()
    for share in shares:
        between(partial(page.mouse.move, box["x"] + share * box["width"], box["y"] + 2))
    page.mouse.up()


def repaint(page, action):
    before = page.evaluate(DRAWN)
    action()
    page.wait_for_function(f"before => !['', before].includes(({DRAWN})())", arg=before)

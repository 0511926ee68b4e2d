"""How long a user waits: for a slider in real JupyterLab."""

import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.timing import report
from kepler_support.cli import runner
from tests.helpers import jupyter_lab

_WATCH = """() => {
    window.waited = 0;
    const first = {once: true, capture: true};
    addEventListener('mousemove', () => window.moved = performance.now(), first);
    document.querySelector('.kepler-drawn').once(
        'plotly_react', () => requestAnimationFrame(() => waited = performance.now() - moved));
}"""


def run() -> None:
    if not jupyter_lab.CHROMIUM:
        print("  sliders skipped: chromium is not on PATH")
        return
    with tempfile.TemporaryDirectory() as folder, jupyter_lab.started(Path(folder)) as page:
        for path in runner.shipped():
            if "01" <= path.name[:2] <= "06":
                jupyter_lab.run(page, path.name)
                time_s = statistics.median(_repaints_s(page))
                report(f"drag to repaint, {path.stem}", f"median {time_s:.2f} s", "0.2")


def _repaints_s(page: Any) -> list[float]:
    """From each move of a held slider to the changed curves, by the page's clock."""

    def timed(move: Callable[[], None]) -> None:
        page.wait_for_timeout(500)
        page.evaluate(_WATCH)
        move()
        times_s.append(page.wait_for_function("window.waited").json_value() / 1000)

    times_s: list[float] = []
    rows = page.locator(".kepler-explorer").last.locator(".kepler-control:has(.noUi-base)")
    rows = rows.filter(has_not_text="Elevation mask")  # a high one leaves nothing to draw
    label = rows.first.locator(".widget-html-content").text_content()
    jupyter_lab.drag_slider(page, label, [0.8, 0.35, 0.65, 0.45, 0.9, 0.3, 0.7], timed)
    return times_s

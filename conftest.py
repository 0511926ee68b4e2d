"""Shared by the tests and by nbval's run over the notebooks."""

import os
import re
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

DATA = Path(os.environ.get("KEPLER_PPP_TEST_DATA", Path(__file__).parent.parent / "shared/data"))
# Results must not depend on whether the sample has been downloaded.
os.environ["KEPLER_PPP_SAMPLE"] = str(Path(tempfile.gettempdir()) / f"no-sample-{os.getpid()}")


@pytest.fixture(scope="session")
def data():
    if not (DATA / "products").is_dir():
        pytest.skip("no real GNSS data: set KEPLER_PPP_TEST_DATA, see docs/development.md")
    return DATA


def pytest_collectstart(collector):
    """nbval compares the printed text, not the pictures or progress bars."""
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += (
            "application/vnd.plotly.v1+json",
            "application/vnd.jupyter.widget-view+json",
            "text/html",
            "stderr",
        )


# How the slow files' names start; "1" stands for notebooks 10 to 15.
_SLOW = ("test_notebooks", "test_book", "test_browser", "test_packaging", "test_stations", "1")
_SLOW_NOTEBOOKS = ("12_", "13_", "14_")  # a minute each, even with thinned sweeps
_FEW_STARTS = """
import dataclasses

import kepler_ppp
from kepler_support.results.records import Summary


def _thin_sweep(scenarios, runs, seed, threshold_m=0.2, **options):
    ends = [kepler_ppp.monte_carlo(scenarios[i], runs, seed, **options) for i in (0, -1)]
    return [Summary.of(ends[2 * i // len(scenarios)], threshold_m) for i in range(len(scenarios))]


def _thin_waits(cases, starts=24, *others, _waits=kepler_ppp.waits, **options):
    cases = cases if isinstance(cases, dict) else {"scenario": cases}
    first = _waits(next(iter(cases.values())), 1, *others, **options)
    for_all = {
        field: dict.fromkeys(cases, getattr(first, field)["scenario"])
        for field in ("wait_s", "duration_s")
    }
    return dataclasses.replace(first, **for_all)


kepler_ppp.sweep, kepler_ppp.waits = _thin_sweep, _thin_waits
"""


def pytest_addoption(parser):
    parser.addoption("--all-starts", action="store_true", help="run the notebooks' sweeps whole")
    parser.addoption("--slow", action="store_true", help="run the tests that are marked slow too")


def pytest_collection_modifyitems(config, items):
    # The slow files go first, so that no worker is left alone with one at the end.
    items.sort(key=lambda item: not item.path.name.startswith(_SLOW))
    if not config.getoption("slow"):
        for item in items:
            if item.get_closest_marker("slow") or item.path.name.startswith(_SLOW_NOTEBOOKS):
                item.add_marker(pytest.mark.skip("slow: make test ARGS=--slow runs it"))
    if not config.getoption("all_starts"):
        _thin_sweeps(items)


def _thin_sweeps(items):
    """A notebook's studies take minutes. Unless asked, nbval solves a scenario or two of each.

    Every cell still runs, but from the first study on, its output is not compared.
    """
    thinned = set()
    for item in items:
        if not hasattr(item, "cell"):
            continue
        if re.search(r"kp\.(sweep|waits)\(", item.cell.source) and item.path not in thinned:
            item.cell.source = _FEW_STARTS + item.cell.source
            thinned.add(item.path)
        if item.path in thinned:
            item.options["check"] = False

"""Shared by the tests and by nbval's run over the notebooks."""

import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

DATA = Path(os.environ.get("KEPLER_PPP_TEST_DATA", Path(__file__).parent.parent / "shared/data"))
# Results must not depend on whether the sample has been downloaded.
os.environ["KEPLER_PPP_SAMPLE"] = str(Path(tempfile.gettempdir()) / f"no-sample-{os.getpid()}")
# The tests fill the cores already, and BLAS threads that wait for one spin instead of sleeping.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# glibc would hand each large array back to the system, and then fault its pages in anew.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**27))

_QUICK_NOTEBOOKS = ("00", "01", "02", "03", "04", "05", "06", "A_")
# How the longest files' names start; "1" stands for notebooks 10 to 15.
_LONGEST = ("1", "08", "09", "test_notebooks", "test_book", "test_browser", "test_classroom")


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


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the tests that are marked slow too")
    parser.addoption("--all-starts", action="store_true", help="run every notebook, as --slow does")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers(config):
    """Many slow tests wait for a kernel or a browser, so one more worker keeps the cores busy."""
    return (os.cpu_count() or 1) + config.getoption("slow")


def pytest_collection_modifyitems(config, items):
    # The longest files go first, so that no worker is left alone with one at the end.
    items.sort(key=lambda item: not item.path.name.startswith(_LONGEST))
    if config.getoption("slow"):
        return
    for item in items:
        if item.path.suffix == ".ipynb" and not config.getoption("all_starts"):
            is_slow = not item.path.name.startswith(_QUICK_NOTEBOOKS)
        else:
            is_slow = item.get_closest_marker("slow") or "data" in getattr(item, "fixturenames", ())
        if is_slow:
            item.add_marker(pytest.mark.skip("slow: make test ARGS=--slow runs it"))

"""Users keep their copies of released notebooks, and those read today's recordings."""

import gzip
import json
import subprocess
from pathlib import Path

import nbformat
import numpy as np
import pytest

from kepler_support.plot import recording
from tests.helpers import cells

pytestmark = pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
STEMS = "07_real_receiver", "11_moving_receiver", "12_two_minutes_today"
# Only notebook 7 has read further results since.
COPIES = [*(("53b474f", stem) for stem in STEMS), ("0eb5d11", STEMS[0])]
each_notebook = pytest.mark.parametrize(("release", "stem"), COPIES)
# Their loops over simulations read no recording, and would take a minute.
FEWER_RUNS = {
    "11": {"monte_carlo(case, 200,": "monte_carlo(case, 3,", "in range(200)": "in range(2)"},
    "12": {"in range(16)": "in range(1)"},
}


def released(release, path):
    command = ["git", "-C", Path(__file__).parent, "show", f"{release}:{path}"]
    try:
        return subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and a history that holds the release {release}")


def released_code(release, stem):
    notebook = nbformat.reads(released(release, f"notebooks/{stem}.ipynb").decode(), 4)
    return cells.code(notebook)


def distinct_copies(stem, releases):
    """Each version of the notebook's code once."""
    copies = (released_code(release, stem) for release in releases)
    return {tuple(cell.source for cell in code): code for code in copies}.values()


@pytest.mark.slow
@pytest.mark.parametrize("stem", STEMS)
def test_a_released_notebook_runs_on_todays_code_and_recordings(stem):
    for code in distinct_copies(stem, [release for release, one in COPIES if one == stem]):
        for many, few in FEWER_RUNS.get(stem[:2], {}).items():
            (cell,) = [cell for cell in code if many in cell.source]
            cell.source = cell.source.replace(many, few)
        names = cells.run_all(code)
        assert not names["record"].live
        figures = [one.figure() for one in names["Out"] if hasattr(one, "to_dict")]
        assert len(figures) >= 3 and all(figure.data for figure in figures)
        (explorer,) = [one for one in names["Out"] if hasattr(one, "presets")]
        start = dict(explorer.values)
        for name, preset in explorer.presets.items():
            explorer.set(**start | preset)
            assert explorer.message == "", name


@pytest.mark.slow
@pytest.mark.parametrize("stem", ["05_convergence", "06_residuals", "C_twin"])
def test_a_later_releases_copy_runs_with_its_own_checks_and_parameters(stem):
    injected = None if stem == "C_twin" else "# Parameters\ninterval_s = 20\nphase_noise_m = '2e-3'"
    for code in distinct_copies(stem, ["d850a35", "419dd29"]):
        names = cells.run_all(code, {"In": [""]}, injected)
        assert not injected or (names["scenario"].interval_s, names["phase_noise_m"]) == (20, 0.002)


def assert_keeps(now, then, where):
    assert type(now) is type(then), where
    if isinstance(then, dict) and then.keys() == {"array"}:
        assert np.shape(now["array"]) == np.shape(then["array"]), where
    elif isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{where}: {key}"
            assert_keeps(now[key], value, f"{where}: {key}")


@each_notebook
def test_every_released_recording_keeps_its_key_and_its_shape(release, stem):
    name = f"{stem[:2]}.json.gz"
    packed = (
        (recording.SHIPPED / name).read_bytes(),
        released(release, f"kepler_support/plot/recorded/{name}"),
    )
    assert_keeps(*(json.loads(gzip.decompress(one)) for one in packed), name)

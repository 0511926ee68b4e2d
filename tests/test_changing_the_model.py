"""Each change that docs/changing-the-model.md shows is made, and so are some wrong ones."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.records import states
from kepler_support.results import consistency
from tests.helpers.commands import copy_of_the_package

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/changing-the-model.md").read_text()
TABLE = "kepler_support/records/states.py"
SHORT = kp.Scenario(interval_s=20)


def edits_of_the_page():
    for diff in re.findall(r"```diff\n# (.*?)```", PAGE, re.S):
        file, *lines = diff.splitlines(keepends=True)
        old, new = ("".join(line[1:] for line in lines if line[0] == sign) for sign in "-+")
        yield file.strip(), old, new


ROW, UPDATE, MAPPING = edits_of_the_page()
DECAYING = [
    (TABLE, "math.inf, t.clock_walk_m", "30.0, correlation_s=60"),
    (TABLE, "t.tropo_prior_m, t.tropo_walk_m", "0.05, correlation_s=900"),
    (TABLE, "t.iono_prior_m, t.iono_walk_m", "0.3, t.iono_walk_m, correlation_s=600"),
]


def edited(folder, *edits):
    copy_of_the_package(folder)
    for file, old, new in edits:
        text = (folder / file).read_text()
        assert text.count(old) == 1
        (folder / file).write_text(text.replace(old, new))
    return folder


def python(folder, *words):
    done = subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.mark.parametrize("number", [0, 1])
def test_the_examples_print_what_the_page_says(number, capsys):
    example, printed = re.findall(r"```python\n(.*?)```\s+```text\n(.*?)```", PAGE, re.S)[number]
    exec(example, {})
    assert capsys.readouterr().out == printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "edits", [[ROW], [UPDATE], [MAPPING], DECAYING], ids=["row", "update", "mapping", "three rows"]
)
def test_an_edit_acts_and_the_filter_stays_consistent(tmp_path, edits):
    edited(tmp_path, *edits)
    shutil.copytree(ROOT / "tests/helpers", tmp_path / "tests/helpers")
    shutil.copy(ROOT / "tests/filter/test_consistency.py", tmp_path)
    program = """
import pytest, kepler_ppp as kp
assert not pytest.main(["-q", "test_consistency.py", "-W", "error:the float position"])
print(*kp.covariance_analysis(kp.Scenario(interval_s=20)).position_sigma_m[-1])
"""
    sigma_m = np.array(python(tmp_path, "-c", program).stdout.split()[-3:], float)
    change = np.abs(sigma_m / kp.covariance_analysis(SHORT).position_sigma_m[-1] - 1).max()
    assert 0 < change < 1e-4 if edits == [UPDATE] else change > 0.001  # Joseph's only rounds anew


@pytest.mark.slow
def test_a_wrong_edit_gets_the_warning_once_for_a_case(tmp_path):
    wrong = "kepler_ppp.py", "        return x, P + Q\n", "        return x, P + Q / 100\n"
    program = """
import warnings, kepler_ppp as kp
warnings.simplefilter("always")
case = kp.Scenario(interval_s=20, duration_s=1200)
kp.monte_carlo(case, 50)
kp.sweep([case], 50)
kp.waits(case, 3, 50)
kp.monte_carlo(case, 50, assume={"phase_noise_m": 0.003})
"""
    said = python(edited(tmp_path, wrong), "-c", program).stderr
    assert re.findall(r"<string>:(\d): DataWarning: .* mean NEES", said) == ["5", "6", "7"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"name": "clock", "correlation_s": 60}, "needs a finite sigma"),
        ({"name": "velocity", "correlation_s": 60}, "not for motion"),
        ({"name": "position", "sigma": 1.0}, "cannot have a prior"),
        ({"name": "multipath", "per": "satellite"}, "keep their order, their shapes"),
        ({"name": "multipath", "phase": 0.1}, "entries in design_matrix"),
    ],
)
def test_a_row_that_the_equations_would_not_follow_is_refused(monkeypatch, change, words):
    def row(name, *given, **named):
        usual = kind(name, *given, **named)
        return kind(**vars(usual) | change) if name == change["name"] else usual

    kind = states.Kind
    monkeypatch.setattr(states, "Kind", row)
    with pytest.raises(ValueError, match=f"the row '{change['name']}'.*{words}"):
        kp.solve(kp.simulate(kp.Scenario(duration_s=2, motion="velocity")))


def test_a_drive_that_turns_faster_than_the_filter_believes_is_warned_of():
    fields = {"motion": "velocity", "route": "drive", "speed_m_s": 30, "velocity_walk_m_s": 0.01}
    with pytest.warns(kp.DataWarning, match=r"mean NEES is [\d,.]+, where a consistent"):
        kp.monte_carlo(kp.Scenario(**fields, interval_s=2), 20)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_a_sound_batch_gets_no_warning(seed):
    rng = np.random.default_rng(seed)
    kinds = [{}, {"position_walk_m": 0.002}, {"motion": "velocity"}, kp.WORLDS["rough real time"]]
    fields = dict(kinds[seed % 4], start_s=rng.uniform(0, 86_400), duration_s=240, interval_s=10)
    kp.monte_carlo(kp.Scenario(**fields), [1, 5, 200][seed % 3], seed)


def test_the_limit_is_6_or_what_chance_allows():
    """χ² with 3 degrees of freedom exceeds 44.8 with a chance of 10⁻⁹."""
    for runs, independent, limit in (1000, 1000, 6), (1, 1, 44.8), (1000, 1, 44.8):
        assert not consistency.is_optimistic(np.full(runs, 0.99 * limit), independent)
        assert consistency.is_optimistic(np.full(runs, 1.01 * limit), independent)

"""The notebooks under plain papermill, and under a reader's hands."""

import json
import subprocess
import sys

import nbformat
import pytest
import yaml
from jupyter_client.manager import run_kernel

import kepler_ppp as kp
from kepler_support.cli import parameters, runner
from tests.helpers import cells
from tests.helpers.commands import contents, copy_of_the_package

WITH_PARAMETERS = [path for path in runner.shipped() if parameters.declared(runner.read(path))]
each_notebook = pytest.mark.parametrize("path", WITH_PARAMETERS, ids=lambda path: path.stem)


def papermill(source, folder, *words):
    command = [sys.executable, "-m", "papermill", source, "out.ipynb", *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


class HeadlessShell:
    def get_parent(self):
        return {"content": {"allow_stdin": False}}


def set_up(path, **values):
    """The names after the first setup cell, with the history that papermill's kernel has."""
    injected = "# Parameters\n" + "".join(f"{name} = {value!r}\n" for name, value in values.items())
    own_and_setup = cells.code(path, "parameters", "setup")[:2]
    return cells.run_all(own_and_setup, {"In": [""], "get_ipython": HeadlessShell}, injected)


@each_notebook
def test_a_name_that_a_notebook_cannot_use_is_refused_with_the_nearest(path):
    name = next(iter(parameters.declared(runner.read(path))))
    with pytest.raises(ValueError, match=f"'{name}x' is not known; did you mean {name}"):
        set_up(path, **{f"{name}x": 1})


@each_notebook
def test_other_fields_take_any_field_in_either_way(path):
    if "other_fields" not in parameters.declared(runner.read(path)):
        with pytest.raises(ValueError, match="'tropo_prior_m' is not known"):
            set_up(path, tropo_prior_m=0.2)
        return
    others = "{phase_noise_m: 0.01, code_noise_m: [0.3, 0.1, 0.1], start_s: 60}"
    names = set_up(path, interval_s=30, elevation_weights="true", other_fields=others)
    scenario = names.get("scenario") or kp.Scenario(**names["given_fields"])
    assert (scenario.interval_s, scenario.elevation_weights, scenario.start_s) == (30, True, 60)
    assert (scenario.phase_noise_m, scenario.code_noise_m) == (0.01, (0.3, 0.1, 0.1))


@pytest.mark.parametrize(
    ("number", "values", "words"),
    [
        ("05", {"other_fields": {"phase_nois_m": 1}}, "did you mean phase_noise_m"),
        ("05", {"other_fields": 3}, "other_fields must be a dict"),
        ("05", {"other_fields": {"start_s": 1}, "start_s": 2}, "start_s is given twice"),
        ("05", {"other_fields": {"height_m": 1}, "height_m": 2}, "height_m is given twice"),
        ("05", {"figure_dir": 7}, "give it with -r"),
        ("07", {"known_position_m": [1, 2, 3]}, "observations is needed"),
        ("15", {"orbits": "gps"}, "orbits go in other_fields"),
    ],
)
def test_what_cannot_be_used_is_refused(number, values, words):
    with pytest.raises(ValueError, match=words):
        set_up(runner.find(number), **values)


@pytest.mark.slow
def test_papermill_writes_what_the_command_writes_without_the_receiver_or_nothing(tmp_path):
    cases = "{Kepler: {}, GPS today: {world: rough real time, orbits: gps, bands: [L1, L2]}}"
    words = ["-p", "interval_s", "30", "-p", "elevation_mask_deg", "15", "-p", "cases", cases]
    source = runner.find("05")
    wrong = papermill(source, tmp_path, *words, "-p", "sede", "1", "-p", "figure_dir", "f")
    assert wrong.returncode and "did you mean seed" in wrong.stderr
    assert not (tmp_path / "f").exists()
    done = papermill(source, tmp_path, *words, "-p", "figure_dir", "f", "--inject-paths")
    assert done.returncode == 0, done.stderr
    assert "Error" not in str(nbformat.read(tmp_path / "out.ipynb", 4).metadata.papermill)

    clone = copy_of_the_package(tmp_path / "clone", without="receiver")
    program = "import kepler_ppp as kp; print(kp.__file__); exit(kp.main())"
    command = [sys.executable, "-c", program, "figures", *words]
    assert str(clone) in subprocess.check_output(command, cwd=clone, text=True)
    plain = contents(tmp_path / "f")
    assert plain == contents(clone / "figures") and len(plain) == 38
    assert json.loads(plain["run.json"])["parameters"]["interval_s"] == 30


def test_a_users_own_cell_may_begin_as_papermills_does():
    own = ["", "import numpy as np\nsize = 3", "# Parameters\nrate = 0.1\n"]
    names = {"In": [*own, "read"], "get_ipython": HeadlessShell, "size": 3, "rate": 0.1}
    kp.read_parameters(names)
    names |= {"In": [*own, "# Parameters\nrate = '1e-3'\n", "read"], "rate": "1e-3"}
    kp.read_parameters(names)
    assert names["rate"] == 0.001
    with pytest.raises(ValueError, match="did you mean rate"):
        kp.read_parameters(names | {"In": [*own, "# Parameters\nrat = 1\n", "read"], "rat": 1})


def notebook_5(addition, *further, headless=True, script=False):
    """The scenario after its parameters cell, with these additions, and then further cells."""
    own, setup = cells.sources("05", "parameters", "setup")
    setup = setup.split("solutions = {}")[0]
    sources = [f"{own}\n{addition}", *(setup if c == "setup" else c for c in further), setup]
    names = {} if script else {"In": [""]} | ({"get_ipython": HeadlessShell} if headless else {})
    for source in sources:
        cells.run(source, names)
    return names["scenarios"][""]


@pytest.mark.parametrize("route", [{}, {"headless": False}, {"script": True}])
@pytest.mark.parametrize(
    "sources",
    [
        ["interval_s = 20"],
        ["", "# Parameters\ninterval_s = 20"],
        ["interval_s = 5", "# Parameters\ninterval_s = '20'"],
        ["other_fields = {'interval_s': 20}  # read_parameters( takes it"],
        ["", "# Parameters\nother_fields = None\ninterval_s = 20"],
        ["", "# Parameters\ninterval_s = 20\nPAPERMILL_INPUT_PATH = 'a.ipynb'"],
    ],
)
def test_the_same_lines_give_the_same_scenario_on_each_route(sources, route):
    assert notebook_5(*sources, **route) == kp.Scenario(interval_s=20)


def test_a_kernel_that_keeps_no_history_loses_no_parameter():
    names = {"In": [""], "seed": 0, "start_s": 60, "other_fields": {"height_m": 1}}
    assert kp.read_parameters(names) == {"start_s": 60, "height_m": 1}


def test_an_edit_of_the_injected_cell_counts_and_a_loops_variable_does_not():
    first, edited = (f"# Parameters\ninterval_s = {step_s}" for step_s in (30, 20))
    sources = "", first, "setup", "for height_m in (1, 2): pass", edited
    assert notebook_5(*sources, headless=False) == kp.Scenario(interval_s=20)


@pytest.mark.parametrize("route", [{}, {"headless": False}, {"script": True}])
def test_a_second_parameters_cell_adds_to_the_first(route):
    sources = "phase_noise_m = 0.01", "seed = 1\nother_fields = {'interval_s': 30}"
    assert notebook_5(*sources, **route) == kp.Scenario(phase_noise_m=0.01, interval_s=30)


def test_other_fields_stay_a_plain_dict():
    names = set_up(runner.find("01"), height_m=5)
    assert yaml.safe_load(yaml.safe_dump(names["other_fields"])) == {"height_m": 5}


@pytest.mark.parametrize("before", ["size = 3", "import numpy as np", "seed = 1\nsize = 3"])
@pytest.mark.parametrize("injected", [[], ["# Parameters\nstart_s = '60'"]])
def test_a_notebook_that_lists_its_fields_gets_only_the_others_in_other_fields(before, injected):
    own = "# Parameters\nstart_s = 0\nlabel = str(0.30)\nother_fields = {'height_m': '1e3'}"
    names = {"In": ["", before, own, *injected, "read"], "get_ipython": HeadlessShell}
    for source in names["In"][:-1]:
        exec(source, names)
    assert kp.read_parameters(names) == {"start_s": 60 * len(injected), "height_m": 1000}
    assert (names["other_fields"], names["label"]) == ({"height_m": 1000}, "0.3")


def test_a_readers_own_variables_are_left_alone():
    defaults = next(c.source for c in runner.read(runner.find("00")).cells if c.cell_type == "code")
    read = "import kepler_ppp as kp; kp.read_parameters(globals())"
    sources = [
        "label, start_s = '0,3', 5", defaults, "site = '0759'", read,
        defaults, "# Parameters\nmine = 3\n", read, read,
        "assert (label, site, mine, other_fields) == ('0,3', '0759', 3, {})",
    ]  # fmt: skip
    with run_kernel() as kernel:
        for cell in sources:
            reply = kernel.execute_interactive(cell, allow_stdin=True, timeout=60)
            assert reply["content"]["status"] == "ok", cell

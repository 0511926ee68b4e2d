"""Programs written against a release keep working, and its files keep opening.

Each record in `releases/` is what this file printed when it was run as a script in that commit.
"""

import contextlib
import dataclasses
import functools
import inspect
import io
import json
import pickle
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.cli import main as cli
from kepler_support.cli import runner

pytestmark = pytest.mark.filterwarnings("ignore:the random route strays")

EXTRAS = {
    "bands": ("E1", "E5a", "L1", "L2"), "code_noise_m": 0.2, "interval_s": 10, "start_s": 2400,
    "orbit_error_m": 0.02, "satellite_clock_error_m": 0.01, "phase_multipath_m": 0.002,
    "receiver_bias_m": 1, "motion": "acceleration",
}  # fmt: skip
REAL_EXTRAS = {
    "tropo_gradient_m": 0.002, "time_tag_error_ms": 0.1, "time_tag_drift_ms": 0.1,
    "receiver_bias_walk_m": 0.01, "elevation_weights": True,
}  # fmt: skip
RUNS = {
    "default": ({}, {}),
    "a rise, fixed": ({"start_s": 2400}, {"fix": True}),
    "a drive": ({"motion": "velocity", "route": "drive", "outage_s": (300, 10)}, {}),
    "GPS with errors": (
        {"orbits": "gps", "bands": ("L1", "L2"), "code_noise_m": 0.3, "interval_s": 10}
        | {"orbit_error_m": 0.03, "phase_multipath_m": 0.005, "receiver_bias_m": 1},
        {"state": "full"},
    ),
    "bands of both systems on one constellation": ({"bands": ("E1", "L2", "L5")}, {}),
    "two systems, weighted": (
        {"bands": ("E1", "E5a", "L1", "L2"), "code_noise_m": 0.2, "interval_s": 5},
        {"fix": "weighted"},
    ),
    "every extra state": (EXTRAS, {"assume": REAL_EXTRAS}),
    "a shell, a term and a network's ionosphere": (
        {"shells": [(120, 12, 1, 1e6, 55)], "iono_prior_m": 0.02, "interval_s": 10}
        | {"terms": [{"name": "satellite_bias", "per": "satellite", "sigma": 0.01, "walk": 1e-4}]},
        {},
    ),
    "a frequency, and a slow walk": (
        {"bands": ("E1", "E5", 2492.028), "position_walk_m": 0.02, "interval_s": 10},
        {},
    ),
}
RECORDS = sorted(Path(__file__).with_name("releases").glob("*.json"))


@functools.cache
def positions(name):
    fields, options = RUNS[name]
    solution = kp.solve(kp.simulate(kp.Scenario(**fields), 1), **options)
    return solution.position_m[[0, 30, -1]].round(6).tolist()


@functools.cache
def batch_positions():
    return kp.monte_carlo(kp.Scenario(duration_s=100), 3, 2).position_m[:, -1].round(6).tolist()


def window_positions():
    late = kp.simulate(kp.Scenario(duration_s=1800, interval_s=30)).window(1200)
    return kp.solve(late).position_m[[0, -1]].round(6).tolist()


def network_errors():
    return kp.network_analysis(kp.Network(low_orbiters=2)).range_error_m[[0, 100, -1]].tolist()


def figure_csv(folder):
    chart = kp.plot.Chart("Title", "Time (min)", "Error (m)")
    chart.lines([0, 1], [2, 3], "=first")
    kp.plot.save(folder, errors=chart)
    return (Path(folder) / "errors.csv").read_text().splitlines()


def layout_names():
    layout = kp.state_layout(kp.simulate(kp.Scenario(**EXTRAS)))
    kinds = dict.fromkeys(layout.kinds)
    return {kind: [layout[kind].shape, layout.indices(kind)[[0, -1]].tolist()] for kind in kinds}


@functools.cache
def signatures():
    """Each public name's arguments; classes of results are read, and so list their attributes."""
    things = {name: getattr(kp, name) for name in kp.__all__}
    things |= {f"plot.{name}": getattr(kp.plot, name) for name in kp.plot.__all__}
    for name, kind in list(things.items()):
        if inspect.isclass(kind) and name != "DataWarning":
            fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
            members = {field.name: None for field in fields} | dict(inspect.getmembers(kind))
            things |= {f"{name}.{n}": value for n, value in members.items() if n[0] != "_"}
    return {
        name: [
            f"{p.name} {p.kind.name.lower()} {'required' if p.default is p.empty else p.default}"
            for p in inspect.signature(thing).parameters.values()
        ]
        if inspect.isfunction(thing)
        or (name.split(".")[0] in ("Scenario", "plot") and callable(thing))
        else []
        for name, thing in things.items()
    }


@functools.cache
def notebook_parameters():
    found = {}
    for path in runner.shipped():
        for cell in runner.read(path).cells:
            if "parameters" in cell.metadata.get("tags", []):
                exec(cell.source, {}, found.setdefault(path.stem, {}))
    return found


@functools.cache
def flags():
    commands = cli._parser()._subparsers._group_actions[0].choices
    return {name: re.findall(r"\[(-[-\w]+)", sub.format_usage()) for name, sub in commands.items()}


def stored(folder, assume=None):
    """The CSV's columns, and where simulated files lead with the noise levels kept beside them."""
    with warnings.catch_warnings(action="ignore"):
        files = kp.write_files(kp.simulate(kp.Scenario(interval_s=30)), folder)
        files["assume"] = assume or files["assume"]
        solution = kp.solve(kp.load(**files))
    kp.write_positions(solution, Path(folder) / "positions.csv")
    columns = (Path(folder) / "positions.csv").read_text().splitlines()[0].split(",")
    return {
        "columns": columns,
        "position_m": solution.position_m[-1].round(5).tolist(),
        "sigma_m": solution.position_sigma_m[-1].round(6).tolist(),
        "assume": files["assume"],
    }


def summary_types(folder):
    """The entries of `summary.json`, for the files that `stored` has written."""
    out = Path(folder) / "solution"
    with contextlib.redirect_stdout(io.StringIO()):
        cli.main(["solve", str(folder), "--out", str(out)])
    summary = json.loads((out / "summary.json").read_text())
    return {name: type(value).__name__ for name, value in summary.items()}


@pytest.fixture(scope="module", params=RECORDS, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_the_same_seed_gives_the_same_run(released):
    for name, position_m in released["positions"].items():
        np.testing.assert_allclose(positions(name), position_m, rtol=0, atol=2e-4, err_msg=name)


def test_the_same_seed_gives_the_same_batch(released):
    np.testing.assert_allclose(batch_positions(), released["batch"], rtol=0, atol=2e-4)


def test_public_names_and_arguments_stay(released):
    now = signatures()
    for name, old in released["signatures"].items():
        assert [argument for argument in now[name] if argument in old] == old, name
        assert not any(a.endswith("required") for a in now[name] if a not in old), name
        by_place = [argument for argument in old if "positional_" in argument]
        assert now[name][: len(by_place)] == by_place, name


def test_flags_and_notebook_parameters_stay(released):
    for command, old in released["flags"].items():
        assert set(old) <= set(flags()[command])
    now = notebook_parameters()
    for notebook, old in released["notebooks"].items():
        if notebook == "09_what_buys_it":  # its assumed levels are now measured, unless given
            old = old | {name: None for name in old if "_error_" in name or "multipath" in name}
        if notebook == "14_what_else":  # these two sized its runs with integers, and now all runs
            old = old | {"start_count": 24, "runs": 50}
        assert {name: now[notebook][name] for name in old} == old


@functools.cache
def stored_with(assume_json):
    with tempfile.TemporaryDirectory() as folder:
        return stored(folder, json.loads(assume_json))


def test_files_keep_their_form(released):
    old = released["files"]
    now = stored_with(json.dumps(old.get("assume")))
    assert now["columns"][: len(old["columns"])] == old["columns"]
    assert now["position_m"] == pytest.approx(old["position_m"], abs=0.002)
    assert kp.Scenario(**released["run.json"]["parameters"]) == kp.Scenario()


def test_layout_names_stored_noise_levels_and_the_summary_stay(tmp_path):
    released = json.loads(Path(__file__).with_name("releases").joinpath("a4f7e6e.json").read_text())
    assert json.loads(json.dumps(layout_names())) == released["layout"]
    now = stored(tmp_path, released["files"]["assume"])
    assert now["position_m"] == pytest.approx(released["files"]["position_m"], abs=1e-4, rel=0)
    assert now["sigma_m"] == pytest.approx(released["files"]["sigma_m"], rel=1e-3)
    assert released["summary.json"].items() <= summary_types(tmp_path).items()


def test_windows_networks_and_the_figures_csv_stay(tmp_path):
    released = json.loads(Path(__file__).with_name("releases").joinpath("53b474f.json").read_text())
    np.testing.assert_allclose(window_positions(), released["window"], rtol=0, atol=2e-4)
    assert network_errors() == pytest.approx(released["network"], rel=1e-4)
    assert figure_csv(tmp_path) == released["figure.csv"]


def test_noise_levels_stored_beside_the_first_releases_files_still_lead_to_a_fix(tmp_path):
    """They name the phase biases' error by band alone."""
    files = kp.write_files(kp.simulate(kp.Scenario(interval_s=10)), tmp_path)
    later = "system_offset", "wide_lane", "narrow_lane", "receiver_bias_walk", "time_tag", "lasting"
    files["assume"] = {k: v for k, v in files["assume"].items() if not k.startswith(later)}
    assert kp.solve(kp.load(**files), fix=True).first_fix_s == pytest.approx(380, abs=30)


def test_a_pickled_study_and_its_csv_stay(tmp_path):
    """Release d850a35 made both, of `kp.waits({"a": kp.Scenario(interval_s=10)}, 6, 2)`."""
    folder = Path(__file__).with_name("releases")
    study = pickle.loads((folder / "waits.pickle").read_bytes())
    now = kp.waits({"a": kp.Scenario(interval_s=10)}, 6, 2)
    assert np.array_equal(study.wait_s["a"], now.wait_s["a"])
    assert study.quantile_s().value == now.quantile_s().value and "6 starts" in repr(study)
    assert kp.plot.waits(study).figure().data
    study.write_csv(tmp_path / "waits.csv")
    then, lines = ((at / "waits.csv").read_text().splitlines() for at in (folder, tmp_path))
    assert all(new.startswith(old) for old, new in zip(then, lines, strict=True))


if __name__ == "__main__":
    record = {"positions": {name: positions(name) for name in RUNS}, "batch": batch_positions()}
    record |= {"signatures": signatures(), "notebooks": notebook_parameters(), "flags": flags()}
    with tempfile.TemporaryDirectory() as scratch:
        record["files"] = stored(scratch)
        record["summary.json"] = summary_types(scratch)
        record["figure.csv"] = figure_csv(Path(scratch) / "figure")
    record |= {"window": window_positions(), "network": network_errors()}
    record["layout"] = layout_names()
    record["run.json"] = json.loads(Path("figures/run.json").read_text())
    print(json.dumps(record, indent=1))

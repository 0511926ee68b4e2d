"""`figures` with several cases, and from a record."""

import json
import re
import shlex
from pathlib import Path

import pytest

import kepler_ppp as kp
from kepler_support.cli import parameters, runner
from tests.helpers import cells
from tests.helpers.commands import command, given_to_the_notebook

ROOT = Path(__file__).parents[2]
LINE = kp.plot.Chart("").lines([0, 1], [0, 1])


@pytest.fixture
def reaching(tmp_path):
    """The cases, the seed and the width that reach the notebook from these options."""

    def run(*words):
        given = given_to_the_notebook("figures", *words, "--out", tmp_path / "out")
        fields = {name: given[name] for name in given.keys() & vars(kp.Scenario())}
        cases = kp.read_cases(given.get("cases"), **fields, **given["other_fields"])
        return cases, given["seed"], given.get("width_in")

    return run


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("{Today's GPS: {}, The paper's: {}}", ["Today's GPS", "The paper's"]),
        ("{'GPS, rough: 1': {}, \"b\": {}}", ["GPS, rough: 1", "b"]),
        ("{1.50: {}, None: {}, 007: {}}", ["1.50", "None", "007"]),
    ],
)
def test_the_names_of_cases_stay_as_typed(text, names):
    assert list(parameters.parse([["cases", text]])["cases"]) == names


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{a: {}, b: {phase_nois_m: 1}}", "case 'b': .*did you mean phase_noise_m"),
        ("{a: {world: rough realtime}}", "case 'a': .*did you mean rough real time"),
        ("{a: {elevation_mask_deg: 60}}", "case 'a': too few satellites"),
        ("{a: {duration_s: 0}}", "case 'a': .*two epochs"),
        ("{a: {terms: [{name: clock, sigma: 1}]}}", "case 'a': term 'clock'"),
        ("{a: {seed: 1}}", "case 'a': the cases share the seed"),
        ("{a: 3}", "case 'a': give its fields as a dict"),
        ("{a: {}, a: {interval_s: 2}}", "'a' is given twice"),
        ("{a: {start_s: 1, start_s: 2}}", "'start_s' is given twice"),
        ("{a: {}, b: {}, c: {}, d: {}, e: {}}", "1 to 4 cases, not 5"),
        ("{}", "1 to 4 cases, not 0"),
        ("{GPS, rough: {}}", "cases must be a dict"),
    ],
)
def test_a_bad_case_is_refused_by_its_name_and_nothing_is_written(tmp_path, capsys, text, words):
    assert command("figures", "--out", tmp_path / "out", "-p", "cases", text) == 1
    assert re.search(words, capsys.readouterr().err) and not (tmp_path / "out").exists()


def test_a_world_replaces_the_shared_fields_and_a_cases_own_replace_both():
    cases = {"a": None, "b": {"world": "final products", "iono_walk_m": 0.1}}
    a, b = kp.read_cases(cases, phase_noise_m=0.01, iono_walk_m=0.2, interval_s=5).values()
    assert a == kp.Scenario(phase_noise_m=0.01, iono_walk_m=0.2, interval_s=5)
    assert b == kp.Scenario(**kp.WORLDS["final products"] | {"iono_walk_m": 0.1}, interval_s=5)


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/releases/*.json")), ids=lambda p: p.stem)
def test_the_record_of_any_release_is_drawn_again(reaching, tmp_path, path):
    record = json.loads(path.read_text())["run.json"] | {"seed": 3}
    record["parameters"]["phase_noise_m"] = 0.01
    (tmp_path / "run.json").write_text(json.dumps(record), encoding="utf-8-sig")
    found = reaching("--from", tmp_path / "run.json")
    assert found == ({"": kp.Scenario(phase_noise_m=0.01)}, 3, None)


def test_other_options_override_a_record_in_every_case(reaching, tmp_path):
    cases = {"a": {"tropo_prior_m": 0.1}, "b": {"world": "good real time", "interval_s": 30}}
    kp.plot.save_run(tmp_path, kp.read_cases(cases), 2, {"line": LINE}, width_in=4)
    assert reaching("--from", tmp_path) == (kp.read_cases(cases), 2, 4)
    words = "--from", tmp_path, "-p", "interval_s", 5, "-p", "seed", 1, "--width-in", 6
    changed = {name: fields | {"interval_s": 5} for name, fields in cases.items()}
    assert reaching(*words) == (kp.read_cases(changed), 1, 6)


def test_what_a_record_cannot_give_again_is_refused_by_name(tmp_path, capsys):
    station = kp.Scenario(**kp.WORLDS["final products"], interval_s=60, duration_s=3600)
    run = kp.simulate(station)
    orbits = Path(kp.write_files(run, tmp_path / "files")["orbits"])
    scenarios = {
        "terms holds a function": kp.Scenario(terms=[kp.Term("t", sigma=1, code=lambda s: 1)]),
        "orbits is a twin's sky": kp.twin(run),
        f"{orbits.name} has changed": kp.Scenario(orbits=orbits),
    }
    for words, scenario in scenarios.items():
        for where, given in {"": scenario, "case 'b'": {"a": station, "b": scenario}}.items():
            kp.plot.save_run(tmp_path, given, 0, {})
            orbits.write_bytes(orbits.read_bytes() + b"\n")
            assert command("figures", "--from", tmp_path, "--out", tmp_path / "out") == 1
            said = capsys.readouterr().err
            assert words in said and where in said
    for text in (
        "[1]",
        "{",
        '{"seed": 0, "parameters": {"sede": 1}}',
        '{"seed": 0, "parameters": 1}',
        '{"seed": 0, "parameters": {"start_s": 1, "start_s": 2}}',
        '{"seed": 0, "parameters": {}, "cases": {"a": {}, "a": {"start_s": 2}}}',
    ):
        (tmp_path / "run.json").write_text(text)
        assert command("figures", "--from", tmp_path / "run.json", "--out", tmp_path / "out") == 1
        assert "run.json" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_record_is_true_of_every_figure_beside_it(tmp_path):
    def listed():
        return json.loads((tmp_path / "run.json").read_text())["figures"]

    kp.plot.save_run(tmp_path, kp.Scenario(), 0, {"one": LINE, "two": LINE})
    kp.plot.save_run(tmp_path, kp.Scenario(), 0, {"three": LINE})
    assert listed() == ["one", "three", "two"]
    with pytest.warns(kp.DataWarning, match="no longer describes one, three"):
        kp.plot.save(tmp_path, one=LINE, three=LINE)
    assert listed() == ["two"]
    others = [(kp.Scenario(), 1, None), (kp.Scenario(), 1, 4), (kp.Scenario(height_m=1), 1, 4)]
    for i, (scenario, seed, width_in) in enumerate(others):
        with pytest.warns(kp.DataWarning, match=f"no longer describes {listed()[0]}$"):
            kp.plot.save_run(tmp_path, scenario, seed, {f"new{i}": LINE}, width_in=width_in)
        assert listed() == [f"new{i}"]
    assert len(list(tmp_path.glob("*.png"))) == 6


@pytest.mark.parametrize(("seed", "is_kept"), [(0, True), (1, False)])
def test_the_command_keeps_the_record_by_the_same_rule(
    tmp_path, monkeypatch, capsys, seed, is_kept
):
    def notebook(_, __, given, ___):
        kp.plot.save_run(given["figure_dir"], kp.Scenario(), given["seed"], {})
        for number in range(1, 10):
            Path(given["figure_dir"], f"fig{number}_.png").touch()

    monkeypatch.setattr(runner, "execute", notebook)
    kp.plot.save_run(tmp_path, kp.Scenario(), 0, {"mine": LINE})
    assert command("figures", "--out", tmp_path, "-p", "seed", seed) == 0
    assert ("mine" in json.loads((tmp_path / "run.json").read_text())["figures"]) == is_kept
    assert ("no longer describes mine" in capsys.readouterr().err) != is_kept


def test_the_readmes_command_and_its_record_reach_the_notebook_alike(reaching, tmp_path):
    (line,) = re.findall(
        r"kepler-ppp figures [^\n]*-p cases [^\n]*", (ROOT / "README.md").read_text()
    )
    cases, seed, _ = first = reaching(*shlex.split(line)[2:])
    kp.plot.save_run(tmp_path, cases, seed, {})
    assert len(cases) > 1 and reaching("--from", tmp_path) == first


def test_shells_frequencies_and_levels_by_name_are_given_drawn_and_recorded(reaching, tmp_path):
    scenario = kp.Scenario(
        duration_s=10, bands=("E1", "E5a", 2492.028), elevation_mask_deg=[5, 10],
        code_noise_m={"E1": 0.07, "E5a": 0.07, 2492.028: 0.1}, satellite_bias_m={"E": 0.05},
        elevation_weights=True, tropo_prior_m=0.12, shells=[kp.Shell(120, 12, 1, 1e6, 55)],
    )  # fmt: skip
    line = kp.plot.figures_command(scenario)
    assert '"{E1: 0.07, E5a: 0.07, 2492.028: 0.1}"' in line
    assert '-p shells "[[120, 12, 1, 1000000.0, 55.0]]"' in line
    figures = drawn_by_the_command(*shlex.split(line)[2:], "--out", tmp_path / "out")
    assert "2492.03 MHz" in figures["fig2_clock"].to_json()
    kp.plot.save_run(tmp_path, scenario, 0, {})
    record = json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)
    assert kp.Scenario(**record["parameters"]) == scenario
    assert reaching(*shlex.split(line)[2:])[0] == {"": scenario}
    with pytest.raises(ValueError, match="decimal comma"):
        parameters.parse([("code_noise_m", "{E1: 0,07, E5a: 0,07}")])


def test_figures_from_real_orbits(tmp_path, data):
    orbits = data / "products/COD0MGXFIN_20201770000_01D_05M_ORB.SP3"
    figures = drawn_by_the_command(
        "-p", "orbits", orbits, "-p", "interval_s", 30, "--out", tmp_path
    )
    assert len(figures) == 9
    assert all(orbits.name in one.layout.title.subtitle.text for one in figures.values())


def drawn_by_the_command(*words):
    """Its figures by name, as notebook 5 makes them before it writes them."""
    names = cells.set_up("05", **given_to_the_notebook("figures", *words))
    return {name: names["of_all_cases"](plot).figure() for name, plot in names["figures"].items()}

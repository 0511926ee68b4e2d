"""`figures` with several cases, and from a record."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

import kepler_ppp as kp
from kepler_support.cli import figures, parameters, runner
from kepler_support.cli import main as cli

ROOT = Path(__file__).parents[2]
LINE = kp.plot.Chart("").lines([0, 1], [0, 1])


def command(*words):
    return cli.main([str(word) for word in words])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def given_to_the_notebook(monkeypatch, tmp_path):
    """Runs the command, but not the notebook. Gives its cases, its seed and its width."""

    def run(*words):
        given = {}
        monkeypatch.setattr(runner, "execute", lambda _, __, values, ___: given.update(values))
        command("figures", "--out", tmp_path / "out", *words)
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
def test_the_record_of_any_release_is_drawn_again(given_to_the_notebook, tmp_path, path):
    record = json.loads(path.read_text())["run.json"] | {"seed": 3}
    record["parameters"]["phase_noise_m"] = 0.01
    (tmp_path / "run.json").write_text(json.dumps(record), encoding="utf-8-sig")
    found = given_to_the_notebook("--from", tmp_path / "run.json")
    assert found == ({"": kp.Scenario(phase_noise_m=0.01)}, 3, None)


def test_other_options_override_a_record_in_every_case(given_to_the_notebook, tmp_path):
    cases = {"a": {"tropo_prior_m": 0.1}, "b": {"world": "good real time", "interval_s": 30}}
    kp.plot.save_run(tmp_path, kp.read_cases(cases), 2, {"line": LINE}, width_in=4)
    assert given_to_the_notebook("--from", tmp_path) == (kp.read_cases(cases), 2, 4)
    words = "--from", tmp_path, "-p", "interval_s", 5, "-p", "seed", 1, "--width-in", 6
    changed = {name: fields | {"interval_s": 5} for name, fields in cases.items()}
    assert given_to_the_notebook(*words) == (kp.read_cases(changed), 1, 6)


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


@pytest.mark.slow
def test_the_readmes_command_plain_papermill_and_the_record_give_the_same_files(tmp_path):
    from test_papermill import papermill

    (line,) = re.findall(
        r"kepler-ppp figures [^\n]*-p cases [^\n]*", (ROOT / "README.md").read_text()
    )
    _, *words = shlex.split(line)
    assert command(*words, "--out", tmp_path / "first") == 0
    assert command("figures", "--from", tmp_path / "first", "--out", tmp_path / "again") == 0
    pairs = words[1 : words.index("--out")]
    source = shutil.copy(runner.find(figures.NOTEBOOK), tmp_path)
    done = papermill(source, tmp_path, *pairs, "-p", "figure_dir", "plain")
    assert done.returncode == 0, done.stderr
    assert contents(tmp_path / "first") == contents(tmp_path / "again")
    assert contents(tmp_path / "first") == contents(tmp_path / "plain")

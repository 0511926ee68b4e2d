"""What nbval does not do: the exercises, the sliders, and the state of the committed files."""

import ast
import contextlib
import dataclasses
import functools
import io
import json
import re
import shlex
import symtable
from unittest import mock

import numpy as np
import pytest
import recordings
import refresh_notebooks

import kepler_ppp as kp
from kepler_support.cli import checksums, parameters, runner
from kepler_support.plot import recording
from tests.helpers import cells, twin_worlds
from tests.helpers.commands import given_to_the_notebook

pytestmark = pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
GLOSSARY = "B_symbols.ipynb"
LESSONS = [path for path in runner.shipped() if path.name != GLOSSARY]
each_notebook = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
# The later ones take long to set up, or to solve their exercises.
each_lesson = pytest.mark.parametrize(
    "path",
    [
        pytest.param(
            path, marks=[pytest.mark.slow] if "07" <= path.name < "A" else [], id=path.stem
        )
        for path in LESSONS
    ],
)


prepared = functools.cache(cells.set_up)


@functools.cache
def explorer_of(path):
    (source,) = cells.sources(path, "sliders")
    return cells.run(source, prepared(path))


def move(control):
    if hasattr(control, "options"):
        control.index = min(len(control.options) - 1, 8)  # notebook 5's tenth is the slow budget
    elif isinstance(control.value, bool):
        control.value = not control.value
    elif not hasattr(control, "max"):
        control.value += 1
    else:
        before = control.value
        for share in 0.2, 0.6:
            value = control.min + share * (control.max - control.min)
            if abs(control.value - before) <= 0.01 * abs(before):
                control.value = control.base**value if hasattr(control, "base") else value


def exercises(path):
    """Each one's starter, check, wrong answer and solution, and what that is said to print."""
    found = cells.read(path).cells
    for starter, check, folded in zip(found, found[1:], found[2:], strict=False):
        if "exercise" in starter.metadata.get("tags", []):
            solution = re.search(
                r"<summary>Solution</summary>\s*```python\n(.*?)```", folded.source, re.S
            )
            printed = re.search(r"It prints:\n\n```text\n(.*?)```", folded.source, re.S)
            assert printed or "```text" not in folded.source.split("</details>")[0]
            yield (
                starter.source,
                check.source,
                check.metadata.wrong,
                solution[1],
                printed and printed[1],
            )


@each_lesson
def test_each_check_accepts_the_solution_and_refuses_a_wrong_answer(path):
    found = list(exercises(path))
    assert len(found) == len(cells.sources(path, "check")) >= (1 if path.name[:2] == "00" else 2)
    for starter, check, wrong, solution, said in found:
        names = dict(prepared(path))
        cells.run(starter, names)
        assert not cells.run(check, names).right, starter
        cells.run(wrong, names)
        assert cells.run(check, names).words.startswith("Not yet."), wrong
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            shown = cells.run(solution, names)
        assert printed.getvalue() or shown is not None, solution
        assert said is None or printed.getvalue().split() == said.split(), printed.getvalue()
        assert cells.run(check, names).right, solution


@each_lesson
def test_each_check_answers_a_wrong_shape_or_type_kindly(path):
    for starter, check, *_ in exercises(path):
        tree = ast.parse(starter).body
        blanks = [n for n in tree if isinstance(n, ast.Assign) and "None" in ast.unparse(n.value)]
        answers = [name for n in blanks for name in re.findall(r"\w+", ast.unparse(n.targets))]
        functions = [] if answers else [n.name for n in tree if isinstance(n, ast.FunctionDef)]
        assert answers or functions, starter
        names = dict(prepared(path))
        cells.run(starter, names)
        for odd in "about 3", np.ones((2, 5)):
            names |= dict.fromkeys(answers, odd) | dict.fromkeys(functions, lambda *_, v=odd: v)
            assert cells.run(check, names).words.startswith("Not yet."), check


def names_bound_by(source):
    symbols = symtable.symtable(source, "cell", "exec").get_symbols()
    return {one.get_name() for one in symbols if one.is_assigned() or one.is_imported()} - {"_"}


@each_notebook
def test_no_exercise_overwrites_a_name_of_the_lesson(path):
    lesson = set(cells.sources(path)) - set(cells.sources(path, "exercise", "check"))
    taken = set().union(*map(names_bound_by, lesson))
    for starter, check, _, solution, _ in exercises(path):
        assert not taken & names_bound_by(f"{starter}\n{check}\n{solution}"), starter


@each_notebook
def test_no_check_shows_its_answer_at_a_glance(path):
    for check in cells.sources(path, "check"):
        expected = ast.parse(check).body[-1].value.args[1]
        names = {node.id for node in ast.walk(expected) if isinstance(node, ast.Name)}
        assert names - {"np"} or expected.value.startswith("sealed:"), check


@pytest.mark.parametrize(
    ("number", "index", "answer"),
    [
        ("03", 0, "band_clock, delta_n1, delta_n3 = 12.5, -4, -7"),
        ("03", 0, "band_clock, delta_n1, delta_n3 = 12, -4, -7.01"),
        ("06", 3, "my_ppp = lambda *_: (library.position_m[-1], library.position_sigma_m[-1])"),
        ("08", 0, "worst_latitude_deg = 50"),
        ("10", 0, "best_pair = (1.04, 0)"),
        ("04", 1, "by_phase_m, by_code_m = 0.5, 10.58"),
        ("A", 1, "update = lambda x, P, z, H, R: (x + P @ H.T / (H @ P @ H.T + R) @ z, P)"),
    ],
)
def test_near_misses_are_refused_without_a_traceback(number, index, answer):
    starter, check, *_ = list(exercises(runner.find(number)))[index]
    names = dict(prepared(runner.find(number)))
    cells.run(f"{starter}\n{answer}", names)
    assert cells.run(check, names).words.startswith("Not yet.")


@pytest.mark.parametrize("number", ["01", "02", "03", "04", "06", "07", "A", "C"])
@pytest.mark.slow
def test_a_cell_that_is_run_again_after_the_exercises_draws_the_same_figure(number):
    def drawn(source):
        shown = cells.run(source, names)
        return shown.figure().to_json() if hasattr(shown, "to_dict") else None

    names = {}
    lesson = [cell for cell in cells.code(number) if "check" not in cell.metadata.get("tags", [])]
    first = [(cell.source, drawn(cell.source)) for cell in lesson]
    for starter, check, _, solution, _ in exercises(runner.find(number)):
        cells.run(f"{starter}\n{solution}\n{check}", names)
    for source, figure in first:
        assert figure is None or drawn(source) == figure, source


def share_in_view(explorer):
    """The smallest share of a curve's points that lie within the axes on the screen."""
    layout, shares = json.loads(explorer._screen.figure)["layout"], [1]
    for trace in explorer.picture.to_dict()["data"]:
        known = np.isfinite(trace["x"] + trace["y"]) if trace.get("mode") == "lines" else [False]
        for letter in "xy" if np.any(known) else "":
            axis = layout[trace.get(f"{letter}axis", letter).replace(letter, f"{letter}axis")]
            low, high = 10.0 ** np.array(axis["range"]) if axis["type"] == "log" else axis["range"]
            values = trace[letter][known]
            shares.append(np.mean((0.9999 * low - 1e-9 <= values) & (values <= 1.0001 * high)))
    return min(shares)


@pytest.mark.slow
@each_notebook
def test_every_control_and_preset_changes_the_figure(path):
    explorer = explorer_of(path)
    start, first = dict(explorer.values), explorer.figure.to_json()
    assert explorer.presets
    for name, control in explorer.controls.items():
        assert "_" not in explorer._controls[name].label
        if when := explorer._controls[name].when:
            explorer.set(**when)
        before = explorer.figure.to_json()
        move(control)
        if explorer._controls[name].slow:
            explorer.set()  # as the Compute button does
        assert explorer.message == "", name
        assert explorer.figure.to_json() != before, name
        if when:
            explorer.set(**{other: start[other] for other in when})
    for name, preset in explorer.presets.items():
        explorer.set(**start | preset)
        assert explorer.message == "", name
        assert explorer.figure.to_json() != first, name
        assert share_in_view(explorer) > 0.85, name  # the first epochs' metres may be cut off
    explorer.set(**start)
    assert explorer.figure.to_json() == first


@each_notebook
def test_committed_notebooks_are_small_and_show_their_figures(path):
    stored = runner.read(path).cells
    kinds = {
        kind for c in stored for output in c.get("outputs", []) for kind in output.get("data", {})
    }
    assert "image/png" in kinds and not any(kind.startswith("application/") for kind in kinds)
    assert all(cell.execution_count for cell in stored if cell.cell_type == "code")
    assert path.stat().st_size < 1e6
    assert f"]({GLOSSARY})" in stored[0].source
    for cell in stored:
        if cell.cell_type == "code" and not cell.metadata.get("jupyter", {}).get("source_hidden"):
            assert len(cell.source.splitlines()) <= 25, cell.source


def assert_part_of(fresh, kept, where):
    if where.endswith("version"):
        return
    if ": wait_s: " in where:  # rounding may tip a single run over the threshold
        assert np.mean(fresh == kept) > 0.99, where
    elif isinstance(fresh, dict):
        for key, value in fresh.items():
            assert_part_of(value, kept[key], f"{where}: {key}")
    elif isinstance(fresh, np.ndarray | np.generic):
        np.testing.assert_allclose(
            fresh, kept, rtol=0.01 * (np.nanmax(kept) < 1e5), atol=0.001, err_msg=where
        )
    elif where.endswith("positions"):
        assert fresh.splitlines()[0] == kept.splitlines()[0]
    else:
        assert fresh == kept, where


@pytest.fixture(scope="module")
def load_once():
    """Three notebooks load the same day."""
    loaded, load = {}, kp.load

    def once(*given, **named):
        if (key := repr([given, sorted(named.items())])) not in loaded:
            loaded[key] = load(*given, **named)
        return loaded[key]

    return once


@pytest.mark.parametrize("stem", refresh_notebooks.REAL)
@pytest.mark.slow
def test_what_is_recorded_is_what_the_real_data_gives(data, stem, monkeypatch, load_once):
    """If not, `make notebooks` renews it. Of the cold starts, this repeats one."""

    def compared(recording, compute):
        if compute.__name__ == "cold_starts":
            names["starts_s"] = names["starts_s"][7:8]
        fresh = of(recording, compute)
        assert_part_of(fresh, of(kept, compute), f"make notebooks: {compute.__name__}")
        done.add(compute.__name__)
        return fresh

    name = "07" if stem == "C_twin" else stem[:2]
    kept, of, done = kp.plot.Recording(name, live=False), kp.plot.Recording.of, set()
    monkeypatch.setattr(kp.plot.Recording, "of", compared)
    monkeypatch.setattr(kp, "load", load_once)
    path = runner.find(stem)
    names = {}
    cells.run_all(
        cells.code(path, *cells.SETUP), names, **refresh_notebooks.real_parameters(data, stem)
    )
    assert names["record"].live and done == set(re.findall(r"record\.of\((\w+)", path.read_text()))
    if "starts" in names:  # with the files, the sliders solve afresh
        explorer = cells.run(*cells.sources(path, "sliders"), names)
        explorer.set(**explorer.presets["It might be moving"])
        assert explorer.message == ""


def test_the_solutions_program_finds_the_real_antenna_as_recorded():
    kept, names = kp.plot.Recording("06", live=False), recordings.solution_of_notebook_6()
    found = names["results_of"](names["my_ppp"], kept["half_hours"])
    np.testing.assert_allclose(found["closing_m"], kept["found"]["closing_m"], rtol=0, atol=0.002)
    np.testing.assert_allclose(found["finals_m"], kept["found"]["finals_m"], rtol=0, atol=0.002)
    name, first = next(iter(kept["half_hours"].items()))
    assert name == "00:00" and np.linalg.norm(first["rough_m"] - kept["known_m"]) > 2
    position_m, sigma_m = found["closing_m"][-1]
    off_m = np.linalg.norm(position_m - kept["known_m"])
    assert off_m < 0.15 and 0.5 < off_m / np.linalg.norm(sigma_m) < 2


@pytest.mark.slow
@pytest.mark.parametrize("stem", recordings.MAKERS)
def test_what_the_tool_recorded_is_what_the_real_data_gives(data, stem):
    kept = kp.plot.Recording(stem[:2], live=False)
    for key, fresh in recording.as_recorded(recordings.MAKERS[stem](data)).items():
        assert_part_of(fresh, kept[key], f"make notebooks: {key}")


@pytest.mark.slow
def test_the_twins_recorded_waits_are_what_the_real_data_gives(data):
    """If not, `make benchmark ARGS=twin` renews them. This repeats one of them."""
    run = twin_worlds.real_run(data, "WTZZ", "E")
    assert twin_worlds.median_waits("WTZZ", "E", run) in kp.plot.Recording("twin", False)["waits"]


def notebook_on(folder, number="C", **fields):
    """Its names, after it has run on the files of a simulated receiver."""
    scenario = kp.Scenario(**kp.WORLDS["final products"] | {"interval_s": 60} | fields)
    files = kp.write_files(kp.simulate(scenario), folder)
    listed = parameters.declared(cells.read(number))
    return cells.run_all(cells.code(number), **{k: files[k] for k in files.keys() & listed.keys()})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("group", "errors"),
    [
        ("products", {"satellite_clock_error_m": 0.01, "code_noise_m": 1.0}),
        ("phases", {"phase_multipath_m": 0.004, "code_noise_m": 2.0}),
    ],
)
def test_notebook_c_names_the_errors_that_limit_a_site(tmp_path, capsys, group, errors):
    """The codes are too noisy to help, halved or not. An hour cannot tell these two apart."""
    notebook_on(tmp_path, bands=("E1", "E5a"), duration_s=14_400, **errors)
    assert f"What limits this site most: the {group} (" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("reason", "fields"),
    [
        ("too short", {"duration_s": 900}),
        ("this one moves", {"duration_s": 2400, "motion": "velocity", "route": "drive"}),
    ],
)
@pytest.mark.slow
def test_notebook_c_says_why_files_have_no_twin_and_goes_on(tmp_path, capsys, reason, fields):
    names = notebook_on(tmp_path, bands=("E1", "E5a"), **fields)
    assert reason in capsys.readouterr().out
    assert names["record"].live and names["tried"]
    assert notebook_on(tmp_path, "07", bands=("E1", "E5a"), **fields)["waits"]


@pytest.mark.parametrize("number", ["01", "02", "03", "04", "05", "06"])
def test_the_papers_notebooks_start_from_the_papers_tables(number):
    names = cells.run_all(cells.code(number, "parameters"))
    for field in dataclasses.fields(kp.Scenario):
        if field.name in names:
            assert names[field.name] == pytest.approx(parameters.plain(field.default))


@pytest.fixture(scope="module")
def sliders_of_5():
    return cells.run(*cells.sources("05", "sliders"), prepared(runner.find("05")))


def test_more_noise_never_shortens_the_first_wait_that_notebook_5_states(sliders_of_5):
    waits_s = []
    for noise_m in 0.003, 0.006, 0.0106:
        sliders_of_5.set(**sliders_of_5._starting_case() | {"phase_noise_E5_m": noise_m})
        title = sliders_of_5.picture.title
        waits_s.append(60 * float(re.search(r"σ stays within 20 cm after (\S+) min", title)[1]))
    assert waits_s == sorted(set(waits_s))


@pytest.mark.parametrize(
    "preset", ["Codes ten times noisier", "Phases ten times noisier", "Today's GPS"]
)
def test_the_starting_case_shows_only_where_it_is_comparable(sliders_of_5, preset):
    explorer, is_gps = sliders_of_5, "GPS" in preset
    assert len(explorer.presets) == 3
    for number, (_, figure) in enumerate(explorer.controls["figure"].options[:9], 1):
        explorer.set(**explorer._starting_case() | explorer.presets[preset] | {"figure": figure})
        shown, own = json.loads(explorer._screen.figure), explorer.picture.to_dict()
        has_start = any(trace["name"] == "starting case" for trace in shown["data"])
        assert has_start == (not is_gps or number in (1, 3, 4)), figure
        assert all(f"xaxis{t.get('xaxis', 'x')[1:]}" in shown["layout"] for t in shown["data"])
        for trace in own["data"]:
            low, high = shown["layout"][f"xaxis{trace.get('xaxis', 'x')[1:]}"]["range"]
            assert np.nanmax(trace["x"]) - np.nanmin(trace["x"]) > 0.9 * (high - low), figure
    labels = " ".join(c.label for c in explorer._controls.values() if not c.row.layout.display)
    assert ("on L2" in labels, "on E6" in labels) == (is_gps, not is_gps)
    assert ("<details>" in explorer._note.value) == is_gps
    explorer.set(figure="fig1_position")


def test_the_tick_box_shows_and_removes_a_station_that_the_parameters_give():
    station = {"code_multipath_m": 0.4, "elevation_weights": True, "interval_s": 30}
    explorer = cells.run(*cells.sources("05", "sliders"), cells.set_up("05", other_fields=station))
    assert explorer.values["is_station"] and "code_multipath_m 0.4" in explorer.note
    explorer.set(is_station=False)
    assert "code_multipath_m" not in explorer.note and "elevation_weights" not in explorer.note


def test_the_sliders_compute_a_budget_only_when_it_is_chosen(sliders_of_5):
    computed = prepared(runner.find("05"))["budget_chart"].cache_info
    assert computed().misses == 0
    sliders_of_5.set(**sliders_of_5._starting_case() | {"figure": "budget", "interval_s": 30.0})
    assert sliders_of_5.message == "" and "Phase noise" in sliders_of_5._screen.figure
    sliders_of_5.set(figure="fig1_position")


def test_the_command_under_the_sliders_regenerates_what_is_on_screen(sliders_of_5, tmp_path):
    explorer = sliders_of_5
    explorer.set(
        **explorer._starting_case() | explorer.presets["Today's GPS"] | {"duration_s": 600}
    )
    move(explorer.controls["tropo_walk_m"])
    _, *words = shlex.split(explorer.note)
    names = cells.set_up("05", **given_to_the_notebook(*words, "--out", tmp_path))
    assert len(names["figures"]) == len(explorer.controls["figure"].options) - 1 == 9
    for name, plot in names["figures"].items():
        explorer.set(figure=name)
        assert explorer.figure.to_json() == names["of_all_cases"](plot).figure().to_json()
    explorer.set(figure="fig1_position")


@pytest.mark.parametrize(
    ("number", "name"),
    [("02", "fig6_multipath"), ("06", "fig8_phase_residuals"), ("06", "fig9_code_residuals")],
)
def test_a_figure_is_the_same_in_both_its_notebooks(number, name):
    five = prepared(runner.find("05"))
    drawn = five["of_all_cases"](five["figures"][name])
    assert drawn.figure().to_json() == prepared(runner.find(number))[name[:4]].figure().to_json()


def test_the_whole_program_is_made_of_the_parts_that_the_reader_built():
    def built(number):
        *_, (*_, solution, _) = exercises(runner.find(number))
        return [ast.unparse(n) for n in ast.parse(solution).body if isinstance(n, ast.FunctionDef)]

    assert [part for number in "12345" for part in built(number)] == built("6")[:-1]


def names_read_by(table):
    own = {one.get_name() for one in table.get_symbols() if one.is_referenced() and one.is_global()}
    return own.union(*map(names_read_by, table.get_children()))


@each_notebook
def test_no_cell_after_the_setup_reads_a_fields_parameter(path):
    """A case or `other_fields` may have replaced it, and only the scenario knows."""
    listed = parameters.declared(cells.read(path)).keys()
    fields = (
        listed & vars(kp.Scenario()).keys() | {"other_fields", "given_fields", "cases"} & listed
    )
    if "observations" in listed:  # then it is a receiver's file
        fields -= {"orbits"}
    sources = cells.sources(path)
    solutions = [solution for _, _, _, solution, _ in exercises(path)]
    for source in sources[sources.index(cells.sources(path, "setup")[0]) + 1 :] + solutions:
        assert not names_read_by(symtable.symtable(source, "cell", "exec")) & {
            *fields,
            "given_fields",
        }


@pytest.mark.parametrize(
    "path", [p for p in LESSONS if p.stem[:2] not in ("07", "C_")], ids=lambda p: p.stem
)
def test_the_setup_tells_of_other_parameters_once(path, capsys):
    """Notebooks 7 and C have only files to give, and their prose holds for any."""
    code = cells.code(path, "parameters", "setup")[:2]
    usual = cells.run_all(code)
    assert "OTHER PARAMETERS" not in capsys.readouterr().out
    listed = parameters.declared(cells.read(path))
    changes = [{name: usual[name] + 1} for name in listed if type(usual[name]) is int]
    changes += [{name: 0.9 * usual[name] or 1.0} for name in listed if type(usual[name]) is float]
    if "other_fields" in listed:
        changes.append({"other_fields": {"interval_s": 30}})
    for change in changes:
        with mock.patch.object(kp, "simulate", simulate_briefly):
            cells.run_all(code, **change)
        assert capsys.readouterr().out.count("OTHER PARAMETERS") == 1, change


def simulate_briefly(scenario, seed, simulate=kp.simulate):
    return simulate(dataclasses.replace(scenario, duration_s=scenario.interval_s), seed)


def test_notebook_5_computes_with_the_first_of_ones_own_cases(capsys):
    fields = {"world": "good real time", "interval_s": 30}
    names = cells.set_up("05", cases={"Mine": fields})
    for source in cells.sources("05"):
        if "gentle = " in source or "no_multipath = " in source:
            cells.run(source, names)
    assert names["gentle"].iono_walk_m == names["scenario"].iono_walk_m / 60**0.5
    clean = dict(fields, multipath_m=0, multipath_walk_m=0, code_multipath_m=0, phase_multipath_m=0)
    expected = kp.covariance_analysis(kp.read_cases({"a": clean})["a"])
    assert np.array_equal(names["no_multipath"].position_sigma_m, expected.position_sigma_m)


@each_notebook
def test_parameters_may_come_as_text(path):
    """As plain papermill passes lists, and as YAML reads 1e-3."""
    usual, typed = {}, {}
    cells.run(*cells.sources(path, "parameters"), usual)
    del usual["__builtins__"]
    typed |= {name: str(value).lower() for name, value in usual.items()}
    cells.run(cells.sources(path, "setup")[0], typed)
    assert {name: typed[name] for name in usual} == usual


@pytest.mark.parametrize("path", runner.shipped(), ids=lambda path: path.stem)
def test_committed_notebooks_store_their_checksum_and_their_links_live(path):
    notebook = runner.read(path)
    assert notebook.metadata[checksums.COURSE] == checksums.checksum(notebook), "run make notebooks"
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    for link in re.findall(r"\]\((?!http)([^)#]+)", prose):
        assert (path.parent / link).is_file(), link


@pytest.mark.parametrize("number", ["07", "12"])
def test_a_weak_system_blocks_no_other(tmp_path, number):
    """Three Galileo satellites are left. With orbits of another day, the error names those."""

    def set_up(**changes):
        given = {kind: files[kind] for kind in ("observations", "orbits", "clocks", "biases")}
        return cells.set_up(number, **given | changes)

    signals = {"bands": ("E1", "E5a", "L1", "L2"), "code_noise_m": 0.2, "multipath_m": 0.03}
    scenario = kp.Scenario(**signals, multipath_walk_m=0.0003, interval_s=30, duration_s=900)
    made = kp.simulate(scenario)
    galileo = made.observed[..., 0].any(axis=0).nonzero()[0]
    made.code_m[:, galileo[3:]] = made.phase_m[:, galileo[3:]] = float("nan")
    files = kp.write_files(made, tmp_path)
    loaded = set_up()["loaded"]
    assert loaded and all("GPS" in name for name in loaded)
    later = kp.simulate(dataclasses.replace(scenario, start_s=200_000))
    with pytest.raises(ValueError, match="the orbits are for"):
        set_up(orbits=kp.write_files(later, tmp_path / "later")["orbits"])

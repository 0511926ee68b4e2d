"""What nbval does not do: the exercises, the sliders, and the state of the committed files."""

import ast
import dataclasses
import re

import pytest
import refresh_notebooks

import kepler_ppp as kp
from kepler_support.command import parameters, runner

pytestmark = pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
each_notebook = pytest.mark.parametrize("path", runner.shipped(), ids=lambda path: path.stem)


def tagged(path, *tags):
    return [
        c.source for c in runner.read(path).cells if set(tags) & set(c.metadata.get("tags", []))
    ]


def prepared(path, *tags):
    names = {}
    for source in tagged(path, "parameters", "setup", *tags):
        exec(source, names)
    return names


def other_values(control):
    if hasattr(control, "options"):
        return [option for option in control.options if option != control.value][-1:]
    if isinstance(control.value, bool):
        return [not control.value]
    value = control.min + 0.2 * (control.max - control.min)
    return [control.base**value if hasattr(control, "base") else type(control.value)(value)]


@each_notebook
def test_answers_to_the_exercises(path):
    text = "\n".join(cell.source for cell in runner.read(path).cells)
    answers = re.findall(r"<summary>Answer</summary>\s*```python\n(.*?)```", text, re.S)
    assert len(answers) == text.count("<summary>") >= 2
    names = prepared(path)
    for answer in answers:
        assert "assert" in answer
        exec(answer, dict(names))


@each_notebook
def test_every_slider_changes_the_figure(path):
    names = prepared(path, "paper-figure")
    (source,) = tagged(path, "sliders")
    *body, last = ast.parse(source).body
    exec(ast.unparse(ast.Module(body, [])), names)
    explorer = eval(ast.unparse(last), names)
    for name, control in explorer.controls.items():
        for value in other_values(control):
            before = explorer.figure.to_json()
            control.value = value
            assert explorer.message == "", name
            assert explorer.figure.to_json() != before, name


def test_an_impossible_slider_setting_shows_its_message():
    names = prepared(runner.find("05"), "paper-figure")
    (source,) = tagged(runner.find("05"), "sliders")
    exec(source.replace("kp.plot.Explorer(", "explorer = kp.plot.Explorer("), names)
    explorer = names["explorer"]
    explorer.controls["elevation_mask_deg"].value = 60
    assert "too few satellites" in explorer.message
    explorer.controls["elevation_mask_deg"].value = 10
    assert explorer.message == ""


@each_notebook
def test_committed_notebooks_are_small_and_show_their_figures(path):
    cells = runner.read(path).cells
    kinds = {
        kind for c in cells for output in c.get("outputs", []) for kind in output.get("data", {})
    }
    assert "image/png" in kinds and not any(kind.startswith("application/") for kind in kinds)
    assert all(cell.execution_count for cell in cells if cell.cell_type == "code")
    assert path.stat().st_size < 1e6
    for link in re.findall(
        r"\]\((?!http)([^)#]+)", "\n".join(c.source for c in cells if c.cell_type == "markdown")
    ):
        assert (path.parent / link).exists(), link


def test_the_real_data_notebook_prints_what_is_committed(data):
    """nbval runs this one on simulated files, and so cannot compare it."""

    def printed(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return "".join(output.get("text") or output.data["text/plain"] for output in outputs)

    path = runner.find(refresh_notebooks.REAL)
    done = refresh_notebooks.executed(path, refresh_notebooks.real_parameters(data))
    assert printed(done) == printed(runner.read(path))


@pytest.mark.parametrize("number", ["01", "02", "03", "04", "05", "06"])
def test_the_papers_notebooks_start_from_the_papers_tables(number):
    path, names = runner.find(number), {}
    exec(*tagged(path, "parameters"), names)
    for field in dataclasses.fields(kp.Scenario):
        if field.name in names:
            assert names[field.name] == pytest.approx(parameters.plain(field.default))

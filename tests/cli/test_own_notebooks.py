"""`kepler-ppp run` on notebooks as people write them."""

import json
import re
import time
from pathlib import Path

import nbformat
import pytest
from nbclient.output_widget import OutputWidget
from nbformat.v4 import new_code_cell, new_notebook

from kepler_support.cli import main as cli
from kepler_support.cli.widget_snapshots import PLOTLY

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("talk").mkdir()


def tagged(tag, source):
    return new_code_cell(source, metadata={"tags": [tag]})


def run(*cells, words=""):
    cells = [new_code_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    nbformat.write(new_notebook(cells=cells), "talk/own.ipynb")
    return cli.main(["run", "talk/own.ipynb", *words.split()])


def outputs():
    notebook = nbformat.read("reports/own.ipynb", 4)
    nbformat.validate(notebook)
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def printed():
    return "".join(output.text for output in outputs() if output.get("name") == "stdout")


def page():
    return Path("reports/own.html").read_text()


def test_widgets_give_way_to_what_they_show():
    figure = """
import numpy as np, plotly.graph_objects as go
mine = go.FigureWidget(go.Scatter(x=[1, 2, 3], y=np.array([1.5, np.nan, 2])))
mine"""
    interact = "import ipywidgets\nipywidgets.interact(lambda k=2, c=['a', 'b']: print(21 * k));"
    assert run(interact, figure, "ipywidgets.VBox([ipywidgets.Button(), mine])") == 0
    data = [output.get("data", {}) for output in outputs()]
    assert printed() == "42\n" and [one["text/plain"] for one in data[:2]] == ["k: 2", "c: a"]
    figures = [one[PLOTLY] for one in data if PLOTLY in one]
    assert [one["data"][0]["y"] for one in figures] == [[1.5, None, 2]] * 2
    assert page().count('"showSendToCloud": false') == 2
    assert not re.search(r"<script[^>]* src=.*(require|unpkg)", page())


def test_a_reply_that_arrives_while_an_output_widget_is_answered_is_not_missed(monkeypatch):
    """A busy computer brings this about by chance. Here the answer is held back for it."""
    send = OutputWidget.send
    monkeypatch.setattr(OutputWidget, "send", lambda *given: time.sleep(0.5) or send(*given))
    cell = "import ipywidgets, time\nwith ipywidgets.Output():\n    print(42, flush=True)"
    cell += "\ntime.sleep(0.2)\nended_s = time.time()"
    was_seen_before_the_timeout = "assert time.time() - ended_s < 25"
    assert run(cell, was_seen_before_the_timeout, words="--timeout 30") == 0


def test_a_figure_widget_is_reported_as_it_was_last():
    made = """
import ipywidgets, numpy as np, plotly.graph_objects as go
mine = go.FigureWidget()
display(ipywidgets.VBox([mine]))
mine.add_scatter(x=np.arange(3), y=np.ones(3), marker={"size": np.arange(3.0)});"""
    assert run(made, "mine.data[0].y = np.array([4, 5, 6]); mine.layout.title = 'Later'") == 0
    (figure,) = [out.data[PLOTLY] for out in outputs() if PLOTLY in out.get("data", {})]
    assert (figure["data"][0]["y"], figure["layout"]["title"]["text"]) == ([4, 5, 6], "Later")


@pytest.mark.parametrize(
    ("cell", "runs"),
    [
        ("raise ValueError('not enough data')", 1),
        ("{}['data']", 1),
        ("import numpy; numpy.loadtxt('data/x.txt')", 2),
        ("import kepler_ppp as kp; kp.sky(kp.Scenario(orbits='data/x.txt'))", 2),
    ],
)
def test_only_a_missing_file_earns_a_second_try(cell, runs, tmp_path):
    Path("talk/data").mkdir()
    Path("talk/data/x.txt").write_text("1")
    run(f"print('x', end='', file=open({str(tmp_path / 'runs')!r}, 'a'), flush=True)", cell)
    assert Path("runs").read_text() == runs * "x"


def test_each_parameter_is_used_as_it_was_meant_and_the_report_opens_on_them():
    first = tagged("parameters", "a = 1\nsite: str = 'ESBC'\nword = ''")
    read = "import kepler_ppp as kp\nkp.read_parameters(globals())\nprint(a)"
    cells = first, read, tagged("parameters", "b = 2"), "print(b, repr(site))"
    assert run(*cells, words="-p b 7 -p a 5 -p site 0759 -p word <b>$1,5$*") == 0
    assert printed() == "5\n7 '0759'\n"
    body = page().split("<body")[1]
    before_code, *rest = body.split("<details>")
    assert all(words in before_code for words in ("0759", "&lt;b&gt;$1,5$*")) and len(rest) == 6


def test_a_report_is_valid_json_whatever_the_parameters():
    cells = tagged("parameters", "a = 1\nb = []"), "print(a, b)"
    assert run(*cells, words="-p a inf -p b [nan,-inf]") == 0
    json.loads(Path("reports/own.ipynb").read_text(), parse_constant=pytest.fail)
    assert printed() == "inf [nan, -inf]\n"


def test_files_and_modules_beside_the_notebook_are_found_and_so_are_those_given():
    Path("talk/helper.py").write_text("WORD = 'module'")
    Path("talk/my data.txt").write_text("beside")
    Path("given.txt").write_text("given")
    read = "import helper\nprint(helper.WORD, open('my data.txt').read(), open(path).read())"
    assert run(tagged("parameters", "path = ''"), read, words="-p path given.txt") == 0
    assert printed() == "module beside given\n"


def test_a_notebook_that_runs_in_the_present_folder_stays_there():
    Path("talk/helper.py").write_text("WORD = 'module'")
    for folder in ".", "talk":
        Path(folder, "data.txt").write_text(folder)
    assert (
        run("import helper\nopen('out.txt', 'w').write(open('data.txt').read() + helper.WORD)") == 0
    )
    assert Path("out.txt").read_text() == ".module"


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("%matplotlip inline", "UsageError: Line magic function `%matplotlip` not found"),
        ("import sys; sys.exit('no luck')", "SystemExit: no luck"),
        ("open('nowhere.txt')", "nowhere.txt"),
    ],
)
def test_a_failure_is_one_line_with_its_cause(cell, words, capsys):
    assert run(cell) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_a_kernel_that_dies_as_it_starts_is_one_line(capfd):
    Path("ipykernel_launcher.py").write_text("raise ImportError('a broken library')")
    assert run("1") == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert line.endswith("the kernel did not start: ImportError: a broken library")


def test_an_expected_error_goes_on_and_an_exit_says_what_did_not_run(capsys):
    cells = tagged("raises-exception", "1 / 0"), "print('on')", "import sys; sys.exit()", "1", "2"
    assert run(*cells) == 0
    assert printed() == "on\n" and "ZeroDivisionError" in page()
    assert all(
        "last 2 code cells did not run" in text for text in (page(), capsys.readouterr().out)
    )

import csv
import itertools
import json
import os
import re
import subprocess
import sys

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_notebook

import kepler_ppp as kp
from kepler_support.cli import editions, figures, parameters, report_page, runner
from kepler_support.core.files import replacing
from tests.helpers.commands import command, contents


def assert_nine_figures(folder):
    for kind in ("png", "pdf", "html", "csv"):
        assert sorted(path.name[:4] for path in folder.glob(f"*.{kind}")) == [
            f"fig{n}" for n in range(1, 10)
        ]


def small_notebook(path, body):
    cells = [new_code_cell("word = 'a'", metadata={"tags": ["parameters"]}), new_code_cell(body)]
    nbformat.write(new_notebook(cells=cells), path)
    return path


def drawn(path):
    """The traces of a saved figure."""
    text = path.read_text()
    return json.JSONDecoder().raw_decode(text[text.index("[{", text.index("newPlot")) :])[0]


def test_figures_show_the_run_that_was_asked_for(tmp_path):
    pairs = {
        "phase_noise_m": "0.01",
        "code_noise_m": "[0.3, 0.1, 0.1]",
        "seed": "4",
        "duration_s": "90",
    }
    words = [word for pair in pairs.items() for word in ("-p", *pair)]
    assert command("figures", "--out", tmp_path, "--width-in", 3.5, "--font-pt", 7, *words) == 0
    assert b"/MediaBox [ 0 0 252 " in (tmp_path / "fig1_position.pdf").read_bytes()
    assert_nine_figures(tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["seed"] == 4 and "numpy" in record["versions"]
    scenario = kp.Scenario(**record["parameters"])
    assert scenario == kp.Scenario(phase_noise_m=0.01, code_noise_m=(0.3, 0.1, 0.1), duration_s=90)
    solution = kp.solve(kp.simulate(scenario, 4))
    for name, trace, values in [
        ("fig1_position", 3, solution.position_error_m[:, 0]),
        ("fig6_multipath", 0, solution.truth.multipath_m[..., 0]),
        ("fig8_phase_residuals", 0, 1000 * solution.phase_residual_m[..., 0]),
    ]:
        expected = kp.plot.Chart("").lines(solution.time_s, values).figure().to_dict()
        assert drawn(tmp_path / f"{name}.html")[trace]["y"] == expected["data"][0]["y"]


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        (["phase_noise", "0.01"], "did you mean phase_noise_m"),
        (["phase_noise_m", "-1e-3"], "phase_noise_m must be"),
        (["phase_noise_m", "nan"], "phase_noise_m must be"),
        (["seed", "x"], "seed"),
        (["elevation_mask_deg", "60"], "too few satellites"),
        (["orbits", "missing.sp3"], "missing.sp3"),
    ],
)
def test_a_failure_is_one_line_and_leaves_earlier_figures(tmp_path, capsys, pair, message):
    (tmp_path / "fig1_position.png").write_text("earlier")
    assert command("figures", "--out", tmp_path, "-p", *pair) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert contents(tmp_path) == {"fig1_position.png": b"earlier"}


@pytest.mark.slow
def test_a_failure_in_the_notebook_leaves_earlier_figures(tmp_path, capsys, monkeypatch):
    notebook = runner.read(runner.find(figures.NOTEBOOK))
    write = "open(figure_dir + '/fig6_multipath.png', 'w').close(); 1 / 0"
    notebook.cells[2:] = [new_code_cell(write, metadata={"tags": ["paper-figure"]})]
    nbformat.write(notebook, tmp_path / f"{figures.NOTEBOOK}.ipynb")
    monkeypatch.setattr(runner, "SHIPPED", tmp_path)
    out = tmp_path / "out"
    out.mkdir()
    (out / "fig6_multipath.png").write_text("earlier")
    assert command("figures", "--out", out) == 1
    assert "05_convergence: ZeroDivisionError" in capsys.readouterr().err
    assert contents(out) == {"fig6_multipath.png": b"earlier"}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3", 3), ("1e-3", 0.001), ("(0.3, 0.1)", [0.3, 0.1]), ("[E1, E5]", ["E1", "E5"]),
        ('["a, b.rnx"]', ["a, b.rnx"]), ("true", True), ("None", None), ("a b.sp3", "a b.sp3"),
        ("__import__('os')", "__import__('os')"),
    ],
)  # fmt: skip
def test_values(text, value):
    assert parameters.parse([["name", text]]) == {"name": value}


@pytest.mark.parametrize(
    "words",
    [
        "figures -p code_noise_m 0,3", "figures -p phase_noise_m 0,003",
        "run 09 -p threshold_m 1,5", "run 05 -p code_noise_m [0,3;0,02;0,02]",
    ],
)  # fmt: skip
def test_a_decimal_comma_is_named(tmp_path, capsys, words):
    assert command(*words.split(), "--out", tmp_path) == 1
    assert "decimal comma" in capsys.readouterr().err


def test_pairs_without_brackets_stay_lists():
    pairs = [["outage_s", "420,10"], ["own", "3,4"], ["walker", "24,3,1"]]
    expected = {"outage_s": [420, 10], "own": [3, 4], "walker": [24, 3, 1]}
    assert parameters.parse(pairs, ["outage_s", "walker"]) == expected


def test_parameters_that_papermill_passes_as_text():
    given = {"full_size": "no", "own": {"a": "1e-3", "b": ["1e-2", "E1"]}, "c": "[1, 2]"}
    texts = {"figure_dir": "2024", "orbits": "1e3", "_i": "1", "terms": [{"name": "7"}]}
    kp.read_parameters(names := given | texts)
    read = {"full_size": False, "own": {"a": 0.001, "b": [0.01, "E1"]}, "c": [1, 2]}
    assert names == read | texts
    with pytest.raises(ValueError, match="full_size must be True or False"):
        kp.read_parameters({"full_size": "perhaps"})


def test_the_printed_command_has_only_quotes_that_windows_knows():
    scenario = kp.Scenario(bands=("E1", "E5"), code_noise_m=(0.3, 0.1), phase_noise_m=1e-5)
    assert kp.plot.figures_command(scenario) == (
        'kepler-ppp figures -p bands "[E1, E5]" -p code_noise_m "[0.3, 0.1]" -p phase_noise_m 1e-05'
    )


def test_a_draft_has_the_permissions_of_any_new_folder(tmp_path):
    (tmp_path / "plain").mkdir()
    with replacing(tmp_path) as draft:
        assert draft.stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize("failing", range(5))
def test_files_that_cannot_all_be_replaced_stay_all_old(tmp_path, monkeypatch, failing):
    moves = itertools.count()

    def replace(path, target):
        if next(moves) == failing:
            raise PermissionError(path)
        os.replace(path, target)

    for name in "a", "c":
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(type(tmp_path), "replace", replace)
    with pytest.raises(PermissionError), replacing(tmp_path) as draft:
        for name in "a", "b", "c":
            (draft / name).write_text("new")
    assert contents(tmp_path) == {"a": b"old", "c": b"old"}


@pytest.mark.slow
def test_run_uses_this_python_keeps_text_as_text_and_spares_edited_notebooks(tmp_path):
    source = small_notebook(tmp_path / "mine.ipynb", "import sys; print(word, sys.executable)")
    before, word = source.read_bytes(), "\"; <script>alert(1)</script> \\n '"
    for _ in range(2):
        assert command("run", source, "--out", tmp_path, "-p", "word", word) == 0
    assert source.read_bytes() == before
    assert sorted(contents(tmp_path)) == ["mine-2.html", "mine-2.ipynb", "mine.ipynb"]
    report = runner.read(tmp_path / "mine-2.ipynb")
    assert report.cells[-1].outputs[0].text == f"{word} {sys.executable}\n"
    assert "<script>alert" not in (tmp_path / "mine-2.html").read_text()
    report.cells.append(new_code_cell("# my remark"))
    nbformat.write(report, tmp_path / "mine-2.ipynb")
    assert command("run", source, "--out", tmp_path) == 0
    assert "my remark" in (tmp_path / "mine-2.ipynb").read_text()


@pytest.mark.parametrize(
    ("body", "options", "message"),
    [
        ("1 / 0", [], "ZeroDivisionError"),
        ("pass", ["-p", "wrod", "b"], "did you mean word"),
        ("import time; time.sleep(60)", ["--timeout", 1], "--timeout"),
    ],
)
@pytest.mark.slow
def test_a_failed_run_writes_nothing(tmp_path, capsys, body, options, message):
    source = small_notebook(tmp_path / "mine.ipynb", body)
    assert command("run", source, "--out", tmp_path / "out", *options) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_report_on_ones_own_files(tmp_path):
    """GPS alone, with no clock file and no known position."""
    scenario = kp.Scenario(
        orbits="gps",
        bands=("L1", "L2"),
        code_noise_m=0.3,
        multipath_m=0.1,
        interval_s=30,
        duration_s=1800,
    )
    simulated = kp.simulate(scenario)
    files = kp.write_files(simulated, tmp_path / "my <files>")
    pairs = [
        w for kind in ("observations", "orbits", "antennas") for w in ("-p", kind, files[kind])
    ]
    assert command("run", "real_receiver", *pairs, "--out", tmp_path) == 0
    *_, last = csv.DictReader((tmp_path / "positions.csv").read_text().splitlines())
    assert float(last["z_m"]) == pytest.approx(simulated.truth.position_m[0, 2], abs=0.3)
    assert last["gps_time"] == "2020-06-25T00:30:00.000" and last["up_error_m"] == ""
    assert "<files>" not in (tmp_path / "07_real_receiver.html").read_text()


def test_notebooks_are_found_by_number_or_name():
    assert {runner.find(n).name for n in ("5", "05", "convergence", "05_convergence.ipynb")} == {
        "05_convergence.ipynb"
    }
    with pytest.raises(ValueError, match="did you mean 05_convergence"):
        runner.find("05_convergense")


def test_list_names_the_notebooks_and_their_parameters(capsys):
    assert command("list") == 0
    said = capsys.readouterr().out
    for path in runner.shipped():
        assert all(word in said for word in [path.stem, *parameters.declared(runner.read(path))])


@pytest.mark.slow
def test_a_report_has_no_dead_link(tmp_path):
    assert command("run", "00", "--out", tmp_path) == 0
    text = (tmp_path / "00_start_here.html").read_text()
    assert "Symbols and terms" in text and not re.search(r'href="[^"]*\.ipynb', text)
    assert "Run All Cells" not in text


def test_the_drafts_of_killed_runs_are_cleared_and_no_others(tmp_path):
    program = f"""
import os, pathlib
from kepler_support.core.files import replacing
with replacing(pathlib.Path({str(tmp_path)!r})):
    os._exit(1)"""
    (tmp_path / ".draft-of-mine").mkdir()
    subprocess.run([sys.executable, "-c", program])
    assert len(list(tmp_path.iterdir())) == 2
    with replacing(tmp_path) as running, replacing(tmp_path):
        assert running.exists()
    assert [path.name for path in tmp_path.iterdir()] == [".draft-of-mine"]


@pytest.mark.slow
@pytest.mark.parametrize("number", ["00", "05", "06"])
def test_a_reports_page_speaks_of_nothing_that_it_lacks(number):
    """nbval holds that a run gives the stored outputs."""
    notebook = runner.read(runner.find(number))
    editions.remove_what_a_still_page_lacks(notebook)
    body = BeautifulSoup(report_page.html(notebook, number), "html.parser").body
    for folded in body.select("details, script, style"):
        folded.decompose()
    lacking = r"\bcells?\b|my_ppp|press Play|slider|menu|preset|button|(?:the|its) check\b"
    assert not re.findall(lacking, body.get_text(" ").replace("in one cell", ""), re.I)

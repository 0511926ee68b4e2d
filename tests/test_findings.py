"""Each number in the findings of the README and of notebook 0 is a stored output's."""

import re
from pathlib import Path

import pytest
import refresh_notebooks

from kepler_support.cli import runner

WAIT = r"[\d.]+ min \([\d.]+ to [\d.]+\)"
LINK = r"\[[^]]*\]\([^)]*\)|<img[^>]*>"
NO_RESULTS = r"^\d\. |20 cm|(?<![\d.])5 cm|95 %|18 ground stations"


def line(number, start):
    """What follows `start` in the first line of the notebook's outputs that begins so."""
    for cell in runner.read(runner.find(number)).cells:
        for output in cell.get("outputs", []):
            for text in output.get("text", output.get("data", {}).get("text/plain", "")).split(
                "\n"
            ):
                if text.startswith(start):
                    return text.removeprefix(start)
    raise AssertionError(f"notebook {number} prints no line that starts with {start!r}")


def wait(number, start, column=0):
    return re.findall(WAIT, line(number, start))[column]


def value(number, start, column=0):
    return float(re.findall(r"\d[\d.]*", line(number, start))[column])


def shared_quotes():
    return {
        "in_time": line("08", "Within five minutes, in the first case: "),
        "phase": [value("08", "The phase noise's share at 5 min:", end) for end in (0, 1)],
        "code": value("08", "The code noise's share at 5 min:", 1),
        "humid": wait("09", "Kepler at CCJ2"),
        "kepler": wait("09", "Good: + perfect"),
        "rough": wait("09", "Rough: today's GPS |"),
        "short_lived": wait("09", "GPS, lasting 10 s"),
        "good": wait("09", "Good: today's GPS |"),
        "links": wait("13", "As above", 1),
        "stations": wait("13", "As above", 2),
        "weighted": value("12", "Galileo and GPS | weighted", 1),
    }


def readme():
    text = Path(__file__).parents[1].joinpath("README.md").read_text()
    quotes = [
        "{in_time} of the runs make them",
        "the wait is {kepler}, and with that of a station on a humid island {humid}",
        "from {short_lived} to {rough}",
        "by millimetres, it is {good}",
        "Kepler's user waits {links}",
        "no links {stations}",
        "{phase[0]:.0f} to {phase[1]:.1f} % of the position's variance",
        "at most {code:g} %",
        "a Danish station's median was {weighted:g} min",
    ]
    findings = text.split("## What the course finds")[1].split("\n## ")[0]
    return findings, [quote.format(**shared_quotes()) for quote in quotes]


def notebook_0():
    text = "\n".join(cell.source for cell in runner.read(runner.find("00")).cells)
    leo, iono = "LEO satellites' changing error: ", "Error of the network's ionosphere: "
    found = shared_quotes() | {
        "paper": wait("08", "an epoch every 1 s"),
        "sparse": wait("08", "an epoch every 30 s"),
        "perfect_gps": wait("09", "Neither"),
        "real_sky": wait("09", "GPS under the real sky"),
        "moving": [wait("09", f"Moving: {name}") for name in ("GPS, good", "Kepler")],
        "kind_galileo": wait("09", "Galileo with 8 mm, E1/E5a"),
        "narrow": wait("09", "no wideband code"),
        "three_s": round(value("10", "Kepler E1/E5/E6 "), -1),
        "two_min": value("10", "Kepler E1/E5 "),
        "real": [value("07", name, 1) for name in ("Galileo E1/E5/E6 |", "GPS L1/L2 |")],
        "real_both": value("07", "Galileo and GPS, all bands |", 1),
        "forces": wait("13", "Forces × 10", 1),
        "galileo": wait("14", "No cure |"),
        "leo": [value("14", leo + "2 cm") / 60, value("14", leo + "30 cm")],
        "iono": [value("14", iono + level) for level in ("0.5 cm", "10 cm")],
    }
    quotes = [
        "not certain: {paper}, and {in_time} of the runs",
        "makes it {sparse}",
        "Kepler would take {kepler} at a good one, and {humid}",
        "{real_sky} under a real sky",
        "{moving[0]} with GPS, and {moving[1]} with Kepler",
        "{kind_galileo} if one",
        "With a rough service, {rough}, or {short_lived} if",
        "With a good one, {good}",
        "GPS takes {perfect_gps}",
        "wideband code, Kepler takes {narrow}",
        "about {three_s:g} s on three bands, and about {two_min:.0f} min on two",
        "{real[0]:g} min on the paper's three bands, {real[1]:g} min for GPS",
        "{real_both:g} min for Galileo and GPS",
        "in {weighted:g} min",
        "Kepler then takes {links}, or {forces} if",
        "without links give {stations}",
        "Galileo takes {galileo}",
        "cut the longer wait to between {leo[0]:g} and {leo[1]:g}",
        "ionosphere to between {iono[0]:g} and {iono[1]:g}",
    ]
    findings = text.split("## What the course finds")[1].split("\n## ")[0]
    return findings, [quote.format(**found) for quote in quotes]


@pytest.mark.parametrize("page", [readme, notebook_0])
def test_the_findings_quote_the_stored_outputs_and_no_other_number(page):
    findings, quotes = page()
    rest = " ".join(re.sub(f"{LINK}|{NO_RESULTS}", "", findings, flags=re.M).split())
    for quote in quotes:
        assert quote in rest
        rest = rest.replace(quote, "")
    assert not re.findall(r".{0,30}\d.{0,30}", rest)


def test_the_readmes_figure_is_notebook_9s():
    picture = refresh_notebooks.readme_picture(runner.read(runner.find("09")))
    assert refresh_notebooks.README_FIGURE.read_bytes() == picture, "run make notebooks"


def test_each_lab_fits_its_three_hours_by_notebook_0s_estimates():
    """Those are for reading, and the exercises take as long again."""
    text = "\n".join(cell.source for cell in runner.read(runner.find("00")).cells)
    minutes = dict(re.findall(r"^\| \[(\w+)\. .*\| (\d+) \|$", text, re.M))
    plan = Path(__file__).parents[1].joinpath("docs/teaching.md").read_text()
    labs = re.findall(r"^\| \d\. [^|]+\| ([^|]+) \|", plan, re.M)
    assert len(labs) == 4
    for lab in labs:
        assert 120 <= 2 * sum(int(minutes[name]) for name in lab.split(", ")) <= 180, lab

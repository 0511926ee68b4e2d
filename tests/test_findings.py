"""Each number in the findings of the README and of the results page is a stored output's."""

import re
from pathlib import Path

import numpy as np
import pytest
import refresh_notebooks

from kepler_support.cli import runner

WAIT = r"[\d.]+ min \([\d.]+ to [\d.]+\)"
NUMBER = r"\d+(?:\.\d+)?(?: (?:min|%) \([\d.]+ to [\d.]+\))?"  # with its interval, if it has one
LINK = r"\[[^]]*\]\([^)]*\)|<img[^>]*>"
NO_RESULTS = r"^\d\. |20 cm|(?<![\d.])5 cm|95 %|18 ground stations|\d+°"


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
        "by_mask": [line("08", f"Within five minutes, above {deg}°: ") for deg in (10, 15)],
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
    low, high = (value("08", "The phase noise's share at 5 min:", end) for end in (0, 1))
    return text, shared_quotes() | {
        "phase": [round(low), round(high, 1)],
        "code": value("08", "The code noise's share at 5 min:", 1),
        "station": [value("08", "At the good station:", end) for end in (1, 2)],
        "spans": [
            301,
            *(value("05", f"301 epochs over {s} s leave a 3-D σ of") for s in (300, 30)),
        ],
    }


def results_page():
    text = Path(__file__).parents[1].joinpath("docs/results.md").read_text()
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
    by_site = [cell for cell in runner.read(runner.find("14")).cells if "by_site = " in cell.source]
    found["by_site"] = re.findall(WAIT, by_site[0].outputs[-1].data["text/plain"])
    return text, found | {"two_min": round(found["two_min"])}


@pytest.mark.parametrize("page", [readme, results_page])
def test_the_findings_hold_the_stored_numbers_and_no_other(page):
    text, quoted = page()
    findings = text.split("## What the course finds")[1].split("\n## ")[0]
    prose = " ".join(re.sub(f"{LINK}|{NO_RESULTS}", "", findings, flags=re.M).split())
    stored = [one for value in quoted.values() for one in np.ravel(value).tolist()]
    expected = {one if isinstance(one, str) else f"{one:g}" for one in stored}
    assert set(re.findall(NUMBER, prose)) == expected


def test_the_readmes_figure_is_notebook_9s():
    picture = refresh_notebooks.readme_picture(runner.read(runner.find("09")))
    assert refresh_notebooks.README_FIGURE.read_bytes() == picture, "run make notebooks"

"""Notebook 14 states AIRA's waits, as no URL serves its files. They are held to the data here."""

import ast

import pytest

import kepler_ppp as kp
from kepler_support.cli import runner
from tests.helpers.real_sets import arguments

pytestmark = pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
BANDS = {"GE": ("E1", "E5a", "L1", "L2"), "G": ("L1", "L2"), "E": ("E1", "E5a")}


def stated_waits_min():
    cells = runner.read(runner.find("14")).cells
    (source,) = [cell.source for cell in cells if cell.source.startswith("aira_waits_min =")]
    return ast.literal_eval(source.partition("=")[2].strip())


def test_both_systems_are_quoted_with_each_alone():
    assert set(stated_waits_min()) == set(BANDS.values())


@pytest.mark.parametrize(("system", "bands"), BANDS.items())
def test_the_stated_waits_are_what_the_real_data_gives(data, system, bands):
    aira = kp.load(**arguments(data, "AIRA"), system=system, bands=bands)
    runs = [kp.solve(aira.window(60 * start_min, 2400)) for start_min in (0, 5, 10, 15, 20)]
    assert [run.convergence_time_s(0.2) / 60 for run in runs] == stated_waits_min()[bands]

"""The centre-of-mass flag of a BLQ file."""

import pytest
from test_damage import blq
from test_formats import saved

from kepler_support.formats.blq import read_blq
from kepler_support.models import frames
from kepler_support.receiver.loading.calibration import ocean_loading

COEFFICIENTS = "$$ CMC start : center of mass coefficient file content\n$$ CMC end   :\n"


def flagged(flag, sites):
    return f"$$ CMC:  {flag}  (corr.tide centre of mass)\n{COEFFICIENTS}{sites}"


@pytest.mark.parametrize(("longitude_deg", "warned"), [(0, False), (1, True), (2, False)])
def test_only_a_table_that_is_used_and_holds_the_geocentre_is_warned_of(
    tmp_path, longitude_deg, warned
):
    _, unflagged, second, third = ("  SIT" + part for part in blq(3).split("  SIT"))
    path = saved(tmp_path, unflagged + flagged("YES", second) + flagged("NO", third))
    table, notes = ocean_loading([path], "", frames.to_ecef(50, longitude_deg, 0))
    assert (table == read_blq(path)[0][longitude_deg].table).all()
    assert ["marked 'CMC: YES'" in note.text for note in notes] == [True] * warned

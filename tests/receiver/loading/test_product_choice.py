"""One centre's final, rapid and ultra-rapid products, in `load` and in `kepler-ppp solve`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.formats import product_labels, product_writer, rinex_writer
from kepler_support.receiver.loading.antenna_overrides import Overrides
from kepler_support.receiver.loading.load import assemble
from kepler_support.receiver.report.input_files import Inputs

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")]
KINDS = {"SP3": "orbits", "CLK": "clocks", "BIA": "biases"}
SPANS_S = {"1": (-7200, 0), "2": (0, 7200), "": (-7200, 7200)}  # around midnight


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    simulated = kp.simulate(kp.Scenario(start_s=86_400 - 300, duration_s=600, interval_s=30))
    return simulated, kp.write_files(simulated, tmp_path_factory.mktemp("made"))


@pytest.fixture
def write(made, tmp_path):
    """A product for one or both of the days. Each `seed` gives another solution."""
    simulated, files = made

    def write(name, seed=0, day="", comment="Simulated"):
        first_s, last_s = SPANS_S[day]
        gps_s = simulated.gps_s[10] + np.arange(first_s, last_s + 1, 300)
        products, kind = simulated.products, KINDS[name[-3:].upper()]
        clocks_s = tuple(replace(s, values=s.values + seed * 1e-9) for s in products.clocks_s)
        if kind == "orbits":
            lines = [
                f"{line[:4]}{float(line[4:18]) + seed * 1e-4:14.6f}{line[18:]}"
                if line[0] == "P" and float(line[4:18])
                else line.replace("Simulated", comment)
                for line in product_writer.sp3_lines(products, gps_s)
            ]
        elif kind == "clocks":
            lines = rinex_writer.clock_lines(replace(products, clocks_s=clocks_s), gps_s)
        else:
            lines = files["biases"].read_text().splitlines()
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return name

    return write


def named(line, ending, day=1):
    return f"SIM0{line}_2020{day:03d}0000_01D_05M_ANY.{ending}"


def load(made, paths):
    given = {kind: [p for p in paths if p.name.upper().endswith(e)] for e, kind in KINDS.items()}
    return kp.load(made[1]["observations"], antennas=made[1]["antennas"], **given)


def assert_serve(made, folder, names):
    """Both ways in use these files alone, and list the others."""
    paths, wanted = sorted(folder.iterdir()), sorted(folder / name for name in names)
    found, alone = load(made, paths), load(made, wanted)
    np.testing.assert_array_equal(kp.solve(found).position_m, kp.solve(alone).position_m)
    listed = {Path(note.split(" is not used")[0]) for note in found.notes if "not used" in note}
    assert listed == {*paths} - {*wanted}
    inputs = Inputs([str(made[1]["observations"]), str(folder)], False)
    assemble(inputs.used["observations"], inputs.products, "E", None, Overrides())
    assert sorted(path for kind in KINDS.values() for path in inputs.used[kind]) == wanted
    assert inputs.unused.keys() == listed
    return found


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("a/COD0OPSRAP_20240350000_01D_05M_ORB.SP3.gz", "rapid OPS"),
        ("wum0mgxult_20240350600_02D_05M_ORB.sp3", "ultra-rapid MGX"),
        ("WUM0MGXULA_20240350600_01D_05M_ORB.SP3", "ultra-rapid MGX"),
        ("igs21104.clk_30s.Z", "final OPS"),
        ("igr21104.sp3", "rapid OPS"),
        ("igu21104_18.sp3.Z", "ultra-rapid OPS"),
        ("COM21104.EPH.Z", "final MGX"),
        ("COD21104.EPH_R", "rapid OPS"),
        ("rapid/final.sp3", "unlabelled"),
    ],
)
def test_published_names_tell_the_line(name, line):
    assert str(product_labels.of_name(name)) == line


@pytest.mark.parametrize(
    ("best", "other"),
    [("MGXFIN", "MGXULT"), ("OPSFIN", "MGXRAP"), ("OPSRAP", "OPSULT"), ("MGXFIN", "OPSFIN")],
)
def test_the_better_of_two_whole_sets_serves(made, write, tmp_path, best, other):
    for ending in KINDS:
        write(named(other, ending), seed=1)
    assert not assert_serve(made, tmp_path, [write(named(best, e)) for e in KINDS]).alarms


@pytest.mark.parametrize("final", [{"SP3": ""}, {"CLK": ""}, {"SP3": "1", "CLK": "1"}])
def test_a_whole_rapid_set_beats_part_of_a_final_one(made, write, tmp_path, final):
    for ending, day in final.items():
        write(named("OPSFIN", ending), seed=1, day=day)
    assert_serve(made, tmp_path, [write("igr21104.sp3"), write("igr21104.clk")])


def test_orbits_keep_their_own_clocks_and_no_other_line_s_biases(made, write, tmp_path):
    write(named("MGXRAP", "CLK"), seed=1)
    write(named("MGXRAP", "BIA"))
    assert_serve(made, tmp_path, [write(named("MGXFIN", "SP3"))])


@pytest.mark.parametrize("second", ["MGXFIN", "MGXRAP"])
def test_consecutive_days_join(made, write, tmp_path, second):
    days = {"1": "MGXFIN", "2": second}
    names = [write(named(days[d], e, int(d)), day=d) for d in days for e in ("SP3", "CLK")]
    found = assert_serve(made, tmp_path, names)
    assert kp.solve(found).solved[[1, -1]].all()
    assert any("in turn" in note for note in found.notes) == (second == "MGXRAP")


def test_renamed_files_are_told_by_their_comments(made, write, tmp_path):
    write("a.sp3", seed=1, comment="ULTRA RAPID ORBITS")
    write("b.sp3", seed=2, comment="Final rapid orbits")
    names = [write("c.sp3", comment="Final orbits"), write("d.clk")]
    assert not assert_serve(made, tmp_path, names).alarms


def test_a_labelled_orbit_does_not_take_an_unlabelled_set_s_clocks(made, write, tmp_path):
    write(named("MGXRAP", "SP3"), seed=1)
    assert_serve(made, tmp_path, [write("a.sp3"), write("a.clk")])


def test_unlabelled_files_that_differ_are_not_merged(made, write, tmp_path):
    write("c.sp3", seed=1)
    found = assert_serve(made, tmp_path, [write("a.sp3"), write("b.sp3"), write("a.clk")])
    assert "nothing tells which" in found.alarms[0]

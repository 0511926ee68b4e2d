"""What the products of real analysis centres need, and the ocean's loading."""

import gzip
import re
from dataclasses import replace

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.formats import rinex_writer
from kepler_support.formats.blq import read_blq
from kepler_support.models import ocean, timescale
from kepler_support.models.orbits import TabulatedOrbits
from kepler_support.models.tables import Series
from tests.helpers.joined_products import read_sp3
from tests.helpers.real_sets import arguments, station

pytestmark = pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
SCENARIO = kp.Scenario(start_s=14_400, duration_s=300, interval_s=10)


def written(path, lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def wide_lane_scatter_cycles(measurements, bands):
    """How far the Melbourne-Wübbena means of high satellites are from a common fraction."""
    corrected, m = kp.precorrect(measurements), [measurements.bands.index(band) for band in bands]
    f = 1 / kp.wavelengths_m(bands)
    cycles = corrected.phase_m[..., m] @ (f * [1, -1])
    cycles -= corrected.code_m[..., m] @ f * (f[0] - f[1]) / f.sum()
    high = (corrected.geometry.elevation_rad > np.radians(20)) & np.isfinite(cycles)
    means = [np.mean(c[h]) for c, h in zip(cycles.T, high.T, strict=True) if h.sum() > 100]
    assert len(means) >= 5
    return np.sqrt(-2 * np.log(np.abs(np.mean(np.exp(2j * np.pi * np.array(means)))))) / (2 * np.pi)


@pytest.mark.parametrize("name", ["ESBC", "BOR1 CODE", "BOR1 GRG"])
@pytest.mark.parametrize("bands", [("E1", "E5a"), ("L1", "L2")])
def test_wide_lanes_are_whole_under_each_convention_of_biases(data, name, bands):
    assert wide_lane_scatter_cycles(station(data, name).window(7200, 10_800), bands) < 0.1


def test_biases_of_another_centre_fix_nothing(data):
    files = arguments(data, "BOR1 GRG") | {"biases": arguments(data, "BOR1 CODE")["biases"]}
    with pytest.warns(kp.DataWarning, match="clocks are by CNES/CLS.*biases are by CODE"):
        solution = kp.solve(kp.load(**files).window(0, 3600), "weighted")
    assert np.array_equal(solution.position_m, solution.float_position_m)
    assert not solution.fixed.any() and "float solution stands" in solution.notes[0]


def test_antennas_of_another_model_are_reported(data):
    with pytest.warns(kp.DataWarning, match="antennas are of igs20.*made with igs14"):
        kp.load(**arguments(data, "WTZZ") | {"antennas": data / "WTZZ/antennas.atx.gz"})
    assert not re.search("made with|centres", " ".join(station(data, "WTZZ").notes))


def test_biases_for_two_bands_leave_the_other_codes_as_tight_as_none(data):
    products = station(data, "BOR1 CODE", "E").products
    bare = kp.load(**arguments(data, "BOR1 CODE") | {"biases": None}).products
    assert (products.code_bias_sigma_m <= bare.code_bias_sigma_m).all()
    assert (np.abs(products.group_delay_m) <= bare.group_delay_m).all()


@pytest.mark.parametrize("name", ["E14", "E18"])
def test_eccentric_orbits_from_every_third_point(data, name):
    table = read_sp3(next(data.glob("products/COD0*")), "E")[0].positions_m[name]
    sparse = TabulatedOrbits.through([Series.of(table.gps_s[::3], table.values[::3], 900)])
    miss_m = np.linalg.norm(sparse.states(table.gps_s)[0][:, 0] - table.values, axis=1)
    assert miss_m[12:-12].max() < 0.005 and miss_m.max() < 0.05


def test_clocks_that_jump_at_midnight(tmp_path):
    simulated = kp.simulate(kp.Scenario(start_s=86_400 - 300, duration_s=500))
    files, products = kp.write_files(simulated, tmp_path), simulated.products
    midnight_s, rng = simulated.gps_s[300], np.random.default_rng(0)
    jumped = [replace(s, values=s.values + rng.normal(0, 0.05) / 3e8) for s in products.clocks_s]
    days = {"a": (products, np.arange(-360, 0, 30))}
    days["b"] = replace(products, clocks_s=tuple(jumped)), np.arange(0, 300, 30)
    files["clocks"] = [
        written(tmp_path / name, rinex_writer.clock_lines(day, midnight_s + times_s))
        for name, (day, times_s) in days.items()
    ]
    solution = kp.solve(kp.load(**files, known_position_m=simulated.truth.position_m[0]))
    assert 25 <= np.count_nonzero(~solution.solved[270:300]) == np.count_nonzero(~solution.solved)
    assert solution.position_nees.max() < 20 and not solution.slipped.any()


def test_old_rinex_with_two_tracking_modes_on_a_band(tmp_path):
    simulated = kp.simulate(SCENARIO)
    files = kp.write_files(simulated, tmp_path)
    name = simulated.satellites[simulated.observed.all(axis=(0, 2)).argmax()]
    lines = files["observations"].read_text().splitlines()
    lines[0] = f"{3.00:9.2f}{lines[0][9:]}"
    for i, line in enumerate(lines):
        if "OBS TYPES" in line:
            lines[i] = f"{'E    7' + line[6:30] + ' L6X':60}{line[60:]}"
        elif line.startswith(name):
            lines[i] = f"{line[:83]}{'':16}{float(line[83:97]) + 0.25:14.3f}"
    with pytest.warns(kp.DataWarning, match=f"quarter cycle.*{name} E6"):
        loaded = kp.load(**files | {"observations": written(tmp_path / "old.obs", lines)})
    solution = kp.solve(loaded, True)
    assert solution.fixed[-10:].all() and not solution.notes


@pytest.mark.parametrize("site", ["onsa", "reyk"])
def test_ocean_loading_against_the_iers_routine(data, site):
    up, south, west = np.loadtxt(data / f"loading/test_{site}_results").T
    gps_s = timescale.gps_seconds(2009, 6, 25, 1, 11) + 3600.0 * np.arange(24)  # 01:10:45 UTC
    sites, _ = read_blq(data / f"loading/{site}.blq")
    found_m = ocean.loading_enu_m(gps_s, sites[0].table)
    assert np.abs(found_m - np.column_stack([-west, -south, up])).max() < 0.004


def test_a_site_is_found_in_a_catalogue_by_its_place(data):
    for path in data.glob("loading/*.gz"):
        sites, _ = read_blq(path)
        assert len(sites) > 100
    loading = data / "loading/OceanLoading.blq.gz"
    table = kp.load(**arguments(data, "WTZZ"), loading=loading).products.ocean_loading
    printed = gzip.decompress(loading.read_bytes()).decode("latin-1").split("\n  WTZ")[1]
    assert table[0, 0] == pytest.approx(float(re.search(r"\n +(\.\d+)", printed)[1]), abs=2e-4)
    with pytest.warns(kp.DataWarning, match="no site lies within"):
        assert kp.load(**arguments(data, "F9P"), loading=loading).products.ocean_loading is None


def test_loading_is_taken_off_the_position(tmp_path):
    """Half a metre of the half-yearly tide stands still during a run."""
    files = kp.write_files(kp.simulate(SCENARIO), tmp_path)
    table = np.zeros((6, 11))
    table[:3, 10] = 0.5, 0.2, -0.1
    rows = ("".join(f"{value:9.5f}" for value in row) for row in table)
    loaded = kp.load(**files, loading=written(tmp_path / "site.blq", ["  SIMU", *rows]))
    position_m = kp.solve(loaded).position_m[-1]
    moved_m = kp.local_axes(position_m) @ (kp.solve(kp.load(**files)).position_m[-1] - position_m)
    assert moved_m == pytest.approx(ocean.loading_enu_m(loaded.gps_s, table)[-1], abs=0.002)
    assert np.linalg.norm(moved_m) > 0.3

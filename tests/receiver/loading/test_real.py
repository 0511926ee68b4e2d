import re
from dataclasses import replace

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.formats import rinex_writer
from kepler_support.formats.bias_sinex import Bias
from kepler_support.receiver.loading.biases import _lookup, _specific
from tests.helpers import rtklib

pytestmark = pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
RECEIVER = kp.Scenario(
    start_s=14_400, duration_s=3600, interval_s=30, code_noise_m=(0.2, 0.08, 0.25),
    phase_noise_m=0.002, multipath_m=0.05, multipath_walk_m=0.0005,
)  # fmt: skip
MILLISECOND_M = 299_792.458


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A simulated hour, to be loaded with the defaults for real receivers."""
    simulated = kp.simulate(RECEIVER)
    files = kp.write_files(simulated, tmp_path_factory.mktemp("files"))
    return files | {"assume": None, "known_position_m": simulated.truth.position_m[0]}


@pytest.fixture
def recorded(files):
    """The file's own values, to be spoilt and written again."""
    loaded = kp.load(**files)
    return replace(loaded, slip=np.zeros_like(loaded.slip))


def reload(files, measurements, tmp_path):
    path = tmp_path / "changed.obs"
    path.write_text("\n".join(rinex_writer.observation_lines(measurements, np.zeros(3))) + "\n")
    return kp.load(**files | {"observations": path})


def edited(files, kind, tmp_path, change):
    path = tmp_path / f"edited {kind}"
    path.write_text(change(files[kind].read_text()))
    return files | {kind: path}


def without(*starts):
    return lambda text: "".join(
        line for line in text.splitlines(True) if not line.startswith(starts)
    )


def steady(measurements):
    """A satellite that is in view throughout."""
    return measurements.observed.all(axis=(0, 2)).argmax()


def test_files_give_back_what_was_simulated(tmp_path):
    simulated = kp.simulate(kp.Scenario(start_s=14_400, clock_walk_m=3000))  # tags far off
    loaded = kp.load(**kp.write_files(simulated, tmp_path))
    direct, through_files = kp.solve(simulated), kp.solve(loaded, fix=True)
    assert np.abs(through_files.float_position_m - direct.position_m)[-1].max() < 0.005
    assert through_files.first_fix_s < 60
    assert np.linalg.norm(through_files.position_m[-1] - simulated.truth.position_m[0]) < 0.005


def test_fixing_needs_the_bias_file(files):
    solution = kp.solve(kp.load(**files), fix=True)
    assert solution.fixed[-1] and solution.error_size_m()[-1] < 0.02
    with pytest.raises(ValueError, match=r"phase biases.*Bias-SINEX"):
        kp.solve(kp.load(**files | {"biases": None}), fix=True)


def test_the_known_position_does_not_steer(files):
    blind = kp.solve(kp.load(**files | {"known_position_m": None}))
    assert np.array_equal(blind.position_m, kp.solve(kp.load(**files)).position_m)


@pytest.mark.skipif(not rtklib.PROGRAM, reason="rnx2rtkp is not on PATH")
@pytest.mark.parametrize(
    "place", [{}, {"latitude_deg": -33, "longitude_deg": 151, "start_s": 30_000}]
)
def test_rtklib_finds_the_simulated_position(tmp_path, place):
    scenario = replace(
        RECEIVER, orbits="gps", bands=("L1", "L2"), code_noise_m=0.3, duration_s=14_400, **place
    )
    simulated = kp.simulate(scenario)
    files = kp.write_files(simulated, tmp_path)
    products = [tmp_path / "simulated.nav", files["orbits"], files["clocks"]]
    found_m = rtklib.final_position_m(tmp_path, files["observations"], products, files["antennas"])
    assert np.linalg.norm(found_m - simulated.truth.position_m[0]) < 0.03


@pytest.mark.parametrize("cycles", [(1, 0, 0), (0, 0, -1), (1, 1, 1), (4, 3, 3), (10**6, 0, 5)])
def test_unflagged_cycle_slips_are_found(files, recorded, tmp_path, cycles):
    clean, k = kp.solve(recorded), steady(recorded)
    recorded.phase_m[60:, k] += cycles * kp.wavelengths_m(recorded.bands)
    loaded = reload(files, recorded, tmp_path)
    solution = kp.solve(loaded)
    assert (loaded.slip | solution.slipped)[60, k].any()
    assert np.abs(solution.position_m - clean.position_m)[-1].max() < 0.02


def test_outliers_are_left_out(files, recorded, tmp_path):
    clean, k = kp.solve(recorded), steady(recorded)
    recorded.code_m[[0, 10], k, 0] += 30
    recorded.code_m[20, k] += 50_000
    recorded.phase_m[70, k, 1] += 0.5
    loaded = reload(files, recorded, tmp_path)
    solution = kp.solve(loaded)
    assert solution.rejected[10, k, 0] and any("grossly" in note for note in loaded.notes)
    assert (np.abs(solution.position_m - clean.position_m) < clean.position_sigma_m).all()


@pytest.mark.parametrize("jumps", ["code and phase", "code"])
def test_millisecond_clock_jumps(files, recorded, tmp_path, jumps):
    clean = kp.solve(reload(files, recorded, tmp_path))
    after = np.arange(len(recorded)) >= 50
    recorded.code_m[after] += MILLISECOND_M
    recorded.phase_m[after] += MILLISECOND_M * (jumps != "code")
    jumped = replace(recorded, gps_s=recorded.gps_s + 0.001 * after)
    solution = kp.solve(reload(files, jumped, tmp_path))
    assert np.abs(solution.position_m - clean.position_m).max() < 0.002


def test_unsolvable_epochs_are_marked_and_the_run_goes_on(files, recorded, tmp_path):
    three = np.flatnonzero(recorded.observed.all(axis=(0, 2)))[:3]
    for epochs in slice(0, 2), slice(40, 50):
        recorded.code_m[epochs, np.setdiff1d(np.arange(len(recorded.satellites)), three)] = np.nan
    solution = kp.solve(reload(files, recorded, tmp_path))
    assert np.flatnonzero(~solution.solved).tolist() == [0, 1, *range(40, 50)]
    assert solution.error_size_m()[-1] < 0.1
    kp.write_positions(solution, tmp_path / "positions.csv")
    table = np.genfromtxt(tmp_path / "positions.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["x_m"], solution.position_m[:, 0], rtol=0, atol=1e-4)
    assert table["solved"].sum() == solution.solved.sum()
    assert table["latitude_deg"][-1] == pytest.approx(RECEIVER.latitude_deg, abs=1e-5)


def test_a_noisy_receiver_is_recognised(files, recorded, tmp_path):
    recorded.code_m[...] += np.random.default_rng(0).normal(0, 2, recorded.code_m.shape)
    loaded = reload(files, recorded, tmp_path)
    assert sum("noisy" in note for note in loaded.notes) == 3
    assert kp.solve(loaded).error_size_m()[-1] < 0.1


def test_files_join_in_any_order(files, recorded, tmp_path):
    paths = [tmp_path / "late", tmp_path / "early"]
    for path, part in zip(paths, (recorded[50:], recorded[:60]), strict=True):
        path.write_text("\n".join(rinex_writer.observation_lines(part, np.zeros(3))) + "\n")
    joined = kp.load(**files | {"observations": paths, "orbits": [files["orbits"]] * 2})
    whole = reload(files, recorded, tmp_path)
    assert np.array_equal(kp.solve(joined).position_m, kp.solve(whole).position_m)
    paths[0].write_text(paths[0].read_text().replace("SIMU ", "ELSE "))
    with pytest.raises(ValueError, match="marker"):
        kp.load(**files | {"observations": paths})


def test_without_a_clock_file_the_orbits_clocks_serve(files):
    assert kp.solve(kp.load(**files | {"clocks": None})).error_size_m()[-1] < 0.05


def test_the_antenna_height_leads_to_the_marker(files, tmp_path):
    zeros, heights = f"{0:14.4f}" * 3, f"{1.5:14.4f}{0.2:14.4f}{-0.1:14.4f}"
    raised = edited(
        files, "observations", tmp_path, lambda t: t.replace(f"\n{zeros}", f"\n{heights}")
    )
    errors = [kp.solve(kp.load(**f)).position_error_enu_m[-1] for f in (raised, files)]
    assert errors[0] - errors[1] == pytest.approx([-0.2, 0.1, -1.5], abs=0.002)


@pytest.mark.parametrize(
    ("kind", "change", "note"),
    [
        (
            "antennas",
            lambda t: t.replace("SIMULATED       NONE", "OTHER           NONE"),
            "receiver antenna",
        ),
        ("antennas", lambda t: t.replace("SATELLITE E01", "SATELLITE E99"), "antenna.*E01"),
        ("antennas", lambda t: t.replace("   E06", "   C06"), "E6 from E5"),
        ("observations", lambda t: t.replace("       NONE", "       DOME"), "without its radome"),
        ("orbits", without("PE01"), "orbit or a clock: E01"),
        ("clocks", without("AS E01  2020 06 25 04 1"), "gaps.*E01"),
        ("biases", without(" OSB       E01"), "no biases for E01"),
        ("biases", lambda t: t.replace(" C6C ", " C7Q "), "lack C6C"),
        ("orbits", lambda t: re.sub("(?m)^PE.*", lambda m: f"{m[0]:79}P", t), "predictions"),
    ],
)
def test_what_is_missing_is_reported(files, tmp_path, kind, change, note):
    with pytest.warns(kp.DataWarning, match=note):
        loaded = kp.load(**edited(files, kind, tmp_path, change))
    assert kp.solve(loaded).error_size_m()[-1] < 0.3


@pytest.mark.parametrize("kind", ["orbits", "clocks", "biases"])
def test_products_of_another_day_are_refused(files, tmp_path, kind):
    with pytest.raises(ValueError, match=f"edited {kind}: the {kind} are for 2021.*2020-06-25"):
        kp.load(**edited(files, kind, tmp_path, lambda t: t.replace(" 2020", " 2021")))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bands": ["E1", "E5a"]}, "simulated.obs: band E5a is missing"),
        ({"bands": ["E1"]}, "bands"),
        ({"bands": ["L1", "L2"]}, "system"),
        ({"system": "G", "bands": None}, "simulated.obs.*GPS"),
        ({"system": "R"}, "system"),
        ({"orbits": []}, "orbits"),
        ({"known_position_m": [48, 11, 580]}, "known_position_m"),
    ],
)
def test_bad_arguments_are_named(files, arguments, message):
    with pytest.raises(ValueError, match=message):
        kp.load(**files | arguments)


def test_differential_biases_become_specific_ones():
    q2 = kp.iono_factors(["L2"])[0]
    true = {"C1W": 1.0, "C2W": q2, "C1C": 1.3, "C5Q": -2.0}
    pairs = [("C1C", "C5Q"), ("C1C", "C1W"), ("C1W", "C2W")]
    assert _specific(
        [Bias("G01", a, b, 0, 1, true[a] - true[b]) for a, b in pairs], "G"
    ) == pytest.approx(true)


def test_p_and_w_codes_share_a_bias():
    known = {"C2L": 1.0, "C2W": 2.0}
    np.testing.assert_equal(
        [_lookup(known, t, False) for t in ("C2P", "C2X", "")], [2, np.nan, np.nan]
    )


def biases_within(files, path, start_s, end_s):
    span = f"2020:177:{start_s:05d} 2020:177:{end_s:05d}"
    rows = files["biases"].read_text().splitlines(True)
    path.write_text("".join(r[:35] + span + r[64:] if r[:4] == " OSB" else r for r in rows))
    return path


def test_biases_that_end_early_are_held_but_not_fixed(files, tmp_path):
    whole = kp.solve(kp.load(**files), fix=True)
    early = biases_within(files, tmp_path / "early", 0, 17_925)
    with pytest.warns(kp.DataWarning, match="missing within 2020-06-25 04:59"):
        held = kp.solve(kp.load(**files | {"biases": early}), fix=True)
    assert np.array_equal(held.float_position_m, whole.float_position_m)
    assert held.fixed[117] and whole.fixed[118:].all() and not held.fixed[118:].any()


def test_bias_files_may_leave_a_second_between_them(files, tmp_path):
    spans = {"a": (0, 16_199), "b": (16_200, 86_399)}
    paths = [biases_within(files, tmp_path / name, *span) for name, span in spans.items()]
    whole, joined = kp.load(**files), kp.load(**files | {"biases": paths})
    assert joined.notes == whole.notes
    np.testing.assert_equal(*(kp.solve(m, fix=True).position_m for m in (joined, whole)))


def test_a_change_of_tracking_mode_keeps_the_band(files, recorded, tmp_path):
    paths = [tmp_path / "early", tmp_path / "late"]
    for path, part in zip(paths, (recorded[:60], recorded[60:]), strict=True):
        path.write_text("\n".join(rinex_writer.observation_lines(part, np.zeros(3))) + "\n")
    paths[1].write_text(paths[1].read_text().replace("C6C L6C", "C6X L6X"))
    with pytest.warns(kp.DataWarning, match="tracking modes change.*E6"):
        loaded = kp.load(**files | {"observations": paths})
    k = steady(recorded)
    assert loaded.observed[:, k].all()
    assert np.argwhere(loaded.slip[:, k]).tolist() == [[60, 2]]

"""Faults of real receivers, put into a simulated hour. Each must be mended, or named."""

import re
from dataclasses import replace

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.core import execution
from kepler_support.formats import rinex_writer
from kepler_support.models import frames
from kepler_support.receiver.checking import faults
from kepler_support.receiver.loading import preprocessing
from tests.helpers.hard_hours import hard_hour

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")]
RECEIVER = kp.Scenario(
    start_s=14_400, duration_s=3600, interval_s=60, bands=("E1", "E5a", "L1", "L2"),
    code_noise_m=0.15, phase_noise_m=0.002, multipath_m=0.03, multipath_walk_m=0.0003,
)  # fmt: skip
MILLISECOND_M = 299_792.458


class Receiver:
    """What a sound receiver recorded, to be spoilt, written and solved."""

    def __init__(self, files, folder):
        self.files, self.path = files, folder / "site.obs"
        self.data = kp.load(**files)
        self.data.slip[...] = False
        self.code_m, self.phase_m = self.data.code_m, self.data.phase_m
        self.time_s = self.data.time_s[:, None, None]
        self.galileo = np.char.startswith(self.data.satellites, "E")

    def text(self, **changes):
        lines = rinex_writer.observation_lines(replace(self.data, **changes), np.zeros(3))
        return "\n".join(lines) + "\n"

    def load(self, text=None, **arguments):
        self.path.write_text(text or self.text())
        return kp.load(**self.files | {"observations": self.path} | arguments)

    def solve(self, text=None, **arguments):
        measurements = self.load(text, **arguments)
        solution = kp.solve(measurements, "weighted")
        return solution, " | ".join([*measurements.alarms, *solution.alarms])

    def lengthen(self, range_m):
        self.code_m += range_m
        self.phase_m += range_m


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    simulated = kp.simulate(RECEIVER)
    files = kp.write_files(simulated, tmp_path_factory.mktemp("files"))
    return files | {
        "assume": None,
        "bands": None,
        "known_position_m": simulated.truth.position_m[0],
    }


@pytest.fixture
def receiver(files, tmp_path):
    return Receiver(files, tmp_path)


def assert_consistent(solution, within_m):
    """Near the truth in the end, with a σ that is neither too small nor useless."""
    error_m, sigma_m = solution.error_size_m(), frames.length(solution.position_sigma_m)
    assert error_m[-1] < within_m and error_m[-1] < 2.5 * sigma_m[-1] < 10 * within_m


def test_a_sound_receiver_raises_no_alarm(receiver):
    solution, alarms = receiver.solve()
    assert not alarms
    assert_consistent(solution, 0.02)


@pytest.mark.parametrize(
    ("ahead_s", "words"),
    [(0.0003, r"by \+0\.[23]\d ms"), (-0.02, r"by -(20\.0|19\.9)"), (1, "1 s ahead"),
     (0.4, "ahead"), (-18, "18 s behind.*leap seconds")],
)  # fmt: skip
def test_time_tags_that_disagree_with_the_ranges(receiver, ahead_s, words):
    solution, alarms = receiver.solve(receiver.text(gps_s=receiver.data.gps_s + ahead_s))
    assert re.search(f"fault of timing.*{words}", alarms)
    assert_consistent(solution, 0.03)


def test_time_tags_that_drift(receiver):
    gps_s = receiver.data.gps_s + 0.002 * receiver.data.time_s / 3600
    solution, alarms = receiver.solve(receiver.text(gps_s=gps_s))
    assert re.search("fault of timing.*drifts", alarms)
    assert_consistent(solution, 0.1)


def test_time_tags_that_jump_by_a_millisecond(receiver):
    gps_s = receiver.data.gps_s + 0.001 * (receiver.data.time_s > 2000)
    solution, alarms = receiver.solve(receiver.text(gps_s=gps_s))
    assert re.search("fault of timing.*jumps", alarms)
    assert_consistent(solution, 0.1)


def test_a_fault_of_timing_that_is_only_likely_widens_sigma(receiver):
    """Seven satellites cannot tell a millisecond from bad weather."""
    solution, alarms = receiver.solve(receiver.text(gps_s=receiver.data.gps_s + 0.0008), system="E")
    assert "without proving it" in alarms and "fault of timing" not in alarms
    assert_consistent(solution, 2.0)


def test_time_tags_that_leap_cost_only_the_epochs_after(receiver):
    gps_s = receiver.data.gps_s + (receiver.data.time_s > 2400)
    solution, alarms = receiver.solve(receiver.text(gps_s=gps_s))
    assert "codes disagree with the time tags" in alarms
    assert solution.solved[:40].all() and not solution.solved[41:].any()
    assert solution.error_size_m()[39] < 0.03


@pytest.mark.parametrize("system", ["E", "GE"])
def test_one_systems_codes_are_milliseconds_too_long(receiver, system):
    receiver.code_m[:, receiver.galileo] += 5 * MILLISECOND_M
    solution, alarms = receiver.solve(system=system)
    size_ms = re.search(r"fault of timing.*[-+]([\d.]+) ms", alarms)[1]
    assert float(size_ms) == pytest.approx(5, abs=0.3)
    assert_consistent(solution, 0.05)


@pytest.mark.parametrize("speed_m_s", [0.001, -0.05, 30])
def test_code_and_phase_on_two_clocks(receiver, speed_m_s):
    receiver.phase_m += speed_m_s * receiver.time_s
    solution, alarms = receiver.solve()
    assert "code and phase drift apart" in alarms and not solution.rejected.any()
    assert_consistent(solution, 0.02)


def test_kilometres_between_the_codes_of_two_bands(receiver):
    receiver.code_m[..., [1, 3]] -= [2345, -800]
    solution, alarms = receiver.solve()
    assert re.search(r"E5a -2,34\d m from E1, L2 \+[78]\d\d m from L1", alarms)
    assert_consistent(solution, 0.02)


def test_a_missing_antenna_height_widens_the_heights_sigma(receiver):
    solution, alarms = receiver.solve(re.sub(".*DELTA H/E/N.*\n", "", receiver.text()))
    axes = kp.local_axes(solution.position_m[-1])
    east, north, up = np.diag(axes @ solution.position_covariance_m2[-1] @ axes.T) ** 0.5
    assert "antenna height is missing" in alarms and max(east, north) < 0.02 < 0.9 < up


def test_half_cycle_flags_on_every_phase_leave_the_solution_float(receiver):
    receiver.phase_m[:, ::2] += kp.wavelengths_m(receiver.data.bands) / 2
    header, body = receiver.text().split("END OF HEADER")
    flagged = re.sub(r"(?m)^([GE]\d\d.{30}).(..{30}).?", r"\g<1>2\g<2>2", body)
    solution, alarms = receiver.solve(f"{header}END OF HEADER{flagged}")
    assert "half a cycle" in alarms
    assert np.array_equal(solution.position_m, solution.float_position_m)
    assert_consistent(solution, 0.06)


def solve_on_a_track(receiver, away_m):
    data = receiver.data
    track_m = data.truth.position_m + away_m[:, None] * [3.0, 0, -2.0] / np.sqrt(13)
    satellite_m = data.products.orbits.states(data.gps_s)[0]
    before_m, after_m = (
        frames.length(satellite_m - x[:, None]) for x in (data.truth.position_m, track_m)
    )
    receiver.lengthen((after_m - before_m)[..., None])
    solution, alarms = receiver.solve()
    return replace(solution, truth=replace(solution.truth, position_m=track_m)), alarms


@pytest.mark.parametrize(
    "away_m",
    [lambda t: 3.6 * np.sin(t / 500), lambda t: 0.3 * (t > 2000), lambda t: t / 3600],
    ids=["swings", "steps", "creeps"],
)
def test_a_static_run_of_an_antenna_that_moves(receiver, away_m):
    solution, alarms = solve_on_a_track(receiver, away_m(receiver.data.time_s))
    assert "does not stand still" in alarms and "timing" not in alarms
    assert_consistent(solution, 0.1)


def test_a_static_run_of_a_fast_vehicle(tmp_path):
    simulated = kp.simulate(replace(RECEIVER, motion="velocity", route="drive", speed_m_s=300))
    solution = kp.solve(kp.load(**kp.write_files(simulated, tmp_path)), motion="static")
    assert "does not stand still" in solution.alarms[0]
    assert frames.length(solution.position_m[-1] - simulated.truth.position_m[-1]) < 1


def test_motion_and_noise_together_take_three_passes(receiver, monkeypatch):
    passes, filtering = [], execution.filtering
    monkeypatch.setattr(faults, "_TRIAL_EPOCHS", 30)
    monkeypatch.setattr(
        execution, "filtering", lambda n, _: passes.append(n) or filtering(n, False)
    )
    receiver.phase_m += np.random.default_rng(0).normal(0, 0.02, receiver.phase_m.shape)
    solution, alarms = solve_on_a_track(receiver, 3.6 * np.sin(receiver.data.time_s / 500))
    assert re.search("does not stand still.*phases scattered too widely", alarms)
    assert passes == [61, 21, 21, 61, 61]
    assert_consistent(solution, 0.5)


def test_noisy_phases_widen_sigma(receiver):
    receiver.phase_m += np.random.default_rng(0).normal(0, 0.02, receiver.phase_m.shape)
    solution, alarms = receiver.solve(system="E")
    assert re.search(r"phases scattered too widely.* [5-9]\.\d for the phases", alarms)
    assert_consistent(solution, 0.3)


def test_a_restless_ionosphere_is_a_note_and_no_alarm(receiver):
    steps_m = np.random.default_rng(0).normal(0, 0.15, (*receiver.phase_m.shape[:2], 1))
    delay_m = steps_m.cumsum(axis=0) * kp.iono_factors(receiver.data.bands)
    receiver.code_m += delay_m
    receiver.phase_m -= delay_m
    solution, alarms = receiver.solve()
    assert not alarms and re.search("parted too quickly.*for the ionosphere", solution.notes[0])
    assert_consistent(solution, 0.03)


def test_what_no_noise_level_covers_is_not_to_be_trusted(receiver):
    """A level of zero stays zero, by whatever it is multiplied."""
    receiver.phase_m += np.random.default_rng(0).normal(0, 0.01, receiver.phase_m.shape)
    levels = "phase_noise_m", "phase_multipath_m", "orbit_error_m"
    assert "trust neither position nor σ" in receiver.solve(assume=dict.fromkeys(levels, 0))[1]


def test_measurements_that_no_model_fits_are_refused(receiver):
    measurements = receiver.load()
    measurements.code_m[1:] += np.random.default_rng(0).normal(
        0, 1e5, measurements.code_m[1:].shape
    )
    with pytest.raises(ValueError, match="no model fits these measurements"):
        kp.solve(measurements)


def test_hard_hours_are_blamed_on_neither_timing_nor_motion():
    """The benchmarks do this for 200."""
    solutions = [kp.solve(hard_hour(seed), "weighted") for seed in range(9)]
    assert not [s.alarms for s in solutions if re.search("timing|stand still", str(s.alarms))]
    ratios = np.array(
        [s.error_size_m()[-1] / frames.length(s.position_sigma_m[-1]) for s in solutions]
    )
    assert np.count_nonzero(ratios > 2) <= 1 and np.median(ratios) > 0.2


def test_slow_errors_of_the_products_show_in_the_integers(receiver):
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(receiver.galileo), 1))
    receiver.lengthen(0.04 * np.sin(receiver.time_s / 5000 + phases))
    solution, alarms = receiver.solve()
    assert "far from whole numbers" in alarms
    assert_consistent(solution, 0.15)


def test_a_system_of_nonsense_is_left_out_or_refused(receiver):
    wrong_m = np.random.default_rng(0).uniform(0, 10_000, len(receiver.galileo))
    receiver.lengthen((wrong_m * receiver.galileo)[:, None])
    solution, alarms = receiver.solve()
    assert "Galileo is left out" in alarms
    assert_consistent(solution, 0.03)
    with pytest.raises(ValueError, match="0 of those have codes that agree with the orbits"):
        receiver.load(system="E")


def test_a_weak_system_is_named_and_blocks_no_other(receiver):
    steady = np.flatnonzero(receiver.data.observed[..., 1].all(axis=0))[:3]
    receiver.phase_m[:, np.setdiff1d(np.arange(len(receiver.galileo)), steady), 1] = np.nan
    assert_consistent(receiver.solve()[0], 0.03)
    with pytest.raises(ValueError, match=r'at most 3 at once.*4 are needed.*system="GE"'):
        receiver.solve(system="E")


def test_the_default_system_is_missing(receiver):
    receiver.code_m[:, receiver.galileo] = receiver.phase_m[:, receiver.galileo] = np.nan
    assert "Galileo is left out: it has code and phase on no band" in receiver.load().notes
    assert_consistent(receiver.solve()[0], 0.03)
    with pytest.raises(ValueError, match='pass system="G"'):
        receiver.load(system="E")


def test_an_error_names_the_step_that_left_too_few(receiver):
    with pytest.raises(ValueError, match=r"stand above 75°\. 4 are needed: lower elevation_mask"):
        receiver.solve(elevation_mask_deg=75)


def test_parts_by_wildcard_and_repeated_epochs_give_the_same_measurements(receiver, tmp_path):
    whole, data = receiver.load(), receiver.data
    for i in range(4):
        receiver.data = data[16 * i : 16 * i + 17]
        (tmp_path / f"part{i}.obs").write_text(receiver.text())
    parts = kp.load(**receiver.files | {"observations": tmp_path / "part*.obs"})
    receiver.data, first = data, np.array([True, False, True, False])
    halves = [
        receiver.text(code_m=np.where(own, data.code_m, np.nan),
                      phase_m=np.where(own, data.phase_m, np.nan)).split("\n>")
        for own in (first, ~first)
    ]  # fmt: skip
    epochs = [one.rstrip("\n") for pair in list(zip(*halves, strict=True))[1:] for one in pair]
    repeated = receiver.load("\n>".join([halves[0][0], *epochs]) + "\n")
    for other in parts, repeated:
        np.testing.assert_array_equal(other.code_m, whole.code_m)
        np.testing.assert_array_equal(other.phase_m, whole.phase_m)
    with pytest.raises(ValueError, match="no file has such a name"):
        kp.load(**receiver.files | {"observations": tmp_path / "none*.obs"})


def test_too_little_memory_is_a_clear_error(receiver, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(execution, "_memory_bytes", lambda: 1000)
        with pytest.raises(ValueError, match=r"memory ran out while loading.*fewer hours"):
            receiver.load()
        with pytest.raises(ValueError, match="memory ran out while filtering 61 epochs"):
            kp.solve(receiver.data)
    monkeypatch.setattr(preprocessing, "clean", lambda *_: np.empty(2**59))
    with pytest.raises(ValueError, match="memory ran out while loading"):
        receiver.load()


def test_code_multipath_that_was_assumed_too_small_is_widened_with_the_codes():
    levels = kp.WORLDS["perfect products"] | {"code_multipath_m": 1.0, "code_noise_m": 0.02}
    site = kp.Scenario(**levels, bands=RECEIVER.bands, interval_s=30, duration_s=3600)
    solution = kp.solve(kp.simulate(site), assume={"screen": True, "code_multipath_m": 0.3})
    (note,) = solution.notes
    assert "for the codes, " in note and solution.position_nees.mean() < 6

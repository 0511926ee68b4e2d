"""From any sky, the answer is within its σ, or the refusal names the true cause."""

import numpy as np
import pytest

import kepler_ppp as kp
from tests.helpers.statistics_of_errors import assert_chi2_mean, assert_standard_normal

NAMED_BANDS = ("E1", "E5a", "E5b", "E5", "E6")


def any_scenario(rng):
    planes = int(rng.integers(1, 13))
    bands = [
        str(name) if rng.random() < 0.7 else float(np.exp(rng.uniform(np.log(100), np.log(50_000))))
        for name in rng.choice(NAMED_BANDS, rng.integers(2, 5), replace=False)
    ]
    return kp.Scenario(
        walker=(
            planes * int(rng.integers(4, 200 // planes + 1)),
            planes,
            int(rng.integers(planes)),
        ),
        semi_major_axis_m=np.exp(rng.uniform(np.log(6.6e6), np.log(1e8))),
        inclination_deg=rng.uniform(0, 180),
        latitude_deg=rng.uniform(-90, 90),
        longitude_deg=rng.uniform(-360, 360),
        height_m=rng.choice([-1000, 0, 3000, 100_000]),
        elevation_mask_deg=rng.choice([0, 5, 5, 20]),
        start_s=rng.uniform(0, 1e6),
        bands=bands,
        code_noise_m=0.3,
        duration_s=30,
        interval_s=10,
    )


def outcome(scenario, seed):
    """The largest error in σ, or None after a refusal whose cause has been checked."""
    sky = kp.sky(scenario)
    in_view_m = sky.satellite_m[0, sky.visible[0]]
    try:
        solution = kp.solve(kp.simulate(scenario, seed))
    except ValueError as error:
        if len(in_view_m) < 5:
            assert f"too few satellites: {len(in_view_m)} above" in str(error)
        elif "one plane" in str(error):
            spread_m = np.linalg.svd(in_view_m - in_view_m.mean(axis=0), compute_uv=False)
            assert spread_m[2] < 0.01 * spread_m[0]
        else:
            assert "too close together" in str(error)
            sight = in_view_m - sky.receiver_m[0]
            sight /= np.linalg.norm(sight, axis=1, keepdims=True)
            assert np.linalg.cond(np.column_stack([sight, np.ones(len(sight))])) > 1000
        return None
    return np.nanmax(np.abs(solution.position_error_m) / solution.position_sigma_m)


def test_any_radius_place_and_bands():
    rng = np.random.default_rng(0)
    found = [outcome(any_scenario(rng), seed) for seed in range(120)]
    solved = [ratio for ratio in found if ratio is not None]
    assert len(solved) > 50 and 2 < max(solved) < 5


@pytest.mark.parametrize("radius_m", [7.6e6, 8e6, 8.4e6, 9e6, 1.2e7])
def test_a_low_constellation_does_not_lead_to_the_mirror_position(radius_m):
    scenario = kp.Scenario(walker=(120, 10, 1), semi_major_axis_m=radius_m, duration_s=60)
    assert outcome(scenario, 0) < 5


def test_ranges_that_fit_no_place_give_no_solution():
    measurements = kp.simulate(kp.Scenario(duration_s=3))
    measurements.code_m[:] = np.random.default_rng(0).uniform(
        1e6, 9e7, measurements.code_m.shape[1:]
    )
    with pytest.raises(ValueError, match="no epoch can be solved"):
        kp.solve(measurements)


def any_receiver(rng):
    """A scenario, and a filter that believes the truth, less than it, or the air's spread."""
    interval_s = rng.choice([1, 5, 30])
    motion = rng.choice(["static", "velocity", "acceleration"])
    scenario = kp.Scenario(
        start_s=rng.uniform(0, 86_400),
        interval_s=interval_s,
        duration_s=(40 if motion == "static" or interval_s == 1 else 3) * interval_s,
        motion=str(motion),
        route="random" if motion == "static" else str(rng.choice(["random", "drive"])),
        position_walk_m=rng.choice([0, 0, 0.01, 10]),
        phase_noise_m=10 ** rng.uniform(-3.7, -2),
    )
    beliefs = [
        {},
        {"tropo_prior_m": 0.05},
        {"phase_noise_m": 2 * scenario.phase_noise_m, "tropo_prior_m": 0.3},
        {"orbit_error_m": 0.01, "receiver_bias_m": 1},
    ]
    return scenario, {
        "assume": rng.choice(beliefs),
        "fix": [False, True, "weighted"][rng.integers(3)],
    }


def test_any_belief_fixing_and_motion():
    rng, squares = np.random.default_rng(0), []
    for seed in range(60):
        scenario, options = any_receiver(rng)
        solution = kp.solve(kp.simulate(scenario, seed), **options)
        assert np.linalg.eigvalsh(solution.position_covariance_m2).min() > 0, (scenario, options)
        ratio = np.abs(solution.position_error_m / solution.position_sigma_m)
        # While several integer vectors compete, a weighted position's errors are not normal.
        is_normal = solution.fixed | (options["fix"] != "weighted")
        assert ratio[is_normal].max(initial=0) < 5, (scenario, options)
        squares.append(np.mean(ratio**2))
    assert 0.6 < np.mean(squares) < 1.4


def test_a_prior_of_the_troposphere_is_centred_on_its_nominal_delay():
    batch = kp.monte_carlo(kp.Scenario(duration_s=60), 200, assume={"tropo_prior_m": 0.05})
    for epoch in 0, -1:
        assert_chi2_mean(batch.position_nees[:, epoch], 3, f"epoch {epoch}")


@pytest.mark.parametrize(
    "changes",
    [
        {"iono_prior_m": 0.02, "multipath_m": 0.05, "multipath_walk_m": 0.001},
        {"terms": [kp.Term("drift", "satellite", sigma=0.01, walk=0.1)], "multipath_walk_m": 0},
    ],
    ids=["ionosphere", "term"],
)
def test_a_late_window_allows_for_what_has_walked_since_each_rise(changes):
    """One satellite rises after 2700 s, and so has walked much less than the others."""
    scenario = kp.Scenario(duration_s=3300, interval_s=150, **changes)
    runs = [kp.solve(run.window(1500).window(1500)) for run in kp.simulate_runs(scenario, 150)]
    for epoch in 0, -1:
        assert_chi2_mean([run.position_nees[epoch] for run in runs], 3, f"epoch {epoch}")
    normalised = np.array([run.iono_error_m[0] / run.iono_sigma_m[0] for run in runs])
    for of_satellite in normalised[:, np.isfinite(normalised[0])].T:
        assert_standard_normal(of_satellite, "ionosphere")

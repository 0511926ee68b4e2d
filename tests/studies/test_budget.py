import dataclasses
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import kepler_ppp as kp
from tests.helpers import typeset

pytestmark = pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
SHORT = kp.Scenario(duration_s=300, interval_s=20)
TILT = kp.Term("tilt", sigma=0.1, walk=1e-4, code=0, phase=lambda s: np.cos(s.azimuth_rad))
GPS = kp.Scenario(
    **kp.WORLDS["rough real time"], orbits="gps", bands=("L1", "L2"), interval_s=60, duration_s=900
)
KINDS = [
    {"terms": [TILT], "iono_prior_m": 0.05},
    {"shells": [(60, 6, 1, 1.5e6, 55)], "orbit_error_m": {"E": 0, "shells": 0.02}},
    {"bands": ("E1", "E5a", "L1", "L2"), "code_noise_m": 0.2, "receiver_bias_m": 1},
    {"motion": "velocity", "outage_s": (100, 50)},
    {"motion": "acceleration", "route": "drive", "interval_s": 5, "duration_s": 100},
    {"position_walk_m": 0.01, "tropo_prior_m": 0.1, "start_s": 2600},
    dict(kp.WORLDS["good real time"]),
]


def without(scenario, source):
    if source == "tilt":
        return replace(scenario, terms=[])
    return replace(scenario, **{source: 0})


def sigma_m(scenario):
    analysis = kp.covariance_analysis(scenario)
    return np.where(analysis.solved, np.linalg.norm(analysis.position_sigma_m, axis=1), np.nan)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [replace(SHORT, terms=[TILT]), GPS], ids=["paper", "GPS"])
def test_a_share_is_the_variance_of_runs_with_that_source_alone(scenario):
    """The filter assumes them all. The variance of R errors has between R and 3R degrees."""
    budget, runs = kp.error_budget(scenario), 1000
    levels = [source for source in budget.sigma_without_m if source != "tilt"]
    assumed = {name: getattr(scenario, name) for name in [*levels, "terms"]}
    silent = replace(scenario, **dict.fromkeys(levels, 0), terms=[])
    low, high = np.array(stats.chi2.interval(0.999, runs)) / runs
    for source in budget.sigma_without_m:
        field = "terms" if source == "tilt" else source
        alone = replace(silent, **{field: assumed[field]})
        errors_m = kp.monte_carlo(alone, runs, assume=assumed).error_size_m()
        for epoch in 5, -1:
            found = np.mean(errors_m[:, epoch] ** 2) / budget.sigma_m[epoch] ** 2
            share = budget.share[source][epoch]
            assert low * share - 0.01 < found < high * share + 0.01, (source, epoch)


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_shares_add_up_none_is_negative_and_sigma_without_is_that_of_the_changed_scenario(seed):
    rng = np.random.default_rng(seed)
    drawn = {
        name: getattr(SHORT, name) * 10 ** rng.uniform(-0.5, 0.5)
        for name in ("phase_noise_m", "multipath_m", "iono_walk_m", "tropo_walk_m")
    }
    scenario = replace(SHORT, **drawn | {"start_s": rng.uniform(0, 86_400)} | KINDS[seed])
    budget = kp.error_budget(scenario)
    np.testing.assert_allclose(budget.sigma_m, sigma_m(scenario), rtol=1e-9)
    shares, solved = np.array(list(budget.share.values())), np.isfinite(budget.sigma_m)
    assert np.isnan(shares[:, ~solved]).all() and solved.all() == (seed != 3)
    assert shares[:, solved].min() > -0.02
    assert np.abs(budget.share["other"][solved]).max() < 0.02
    for source, found_m in budget.sigma_without_m.items():
        np.testing.assert_allclose(found_m, sigma_m(without(scenario, source)), rtol=1e-4)


def test_every_level_that_acts_is_a_source_and_no_other():
    paper = {"code_noise_m", "phase_noise_m", "multipath_m", "multipath_walk_m", "clock_walk_m"}
    assert set(kp.error_budget(SHORT).share) == paper | {"tropo_walk_m", "iono_walk_m", "other"}
    shared = {field.name for field in dataclasses.fields(kp.Tuning)} & set(vars(SHORT))
    levels = {name for name in shared if not name.endswith("_time_s")}
    levels -= {"bands", "motion", "terms", "elevation_weights"}
    scenario = replace(
        SHORT, **dict.fromkeys(levels, 0.01), bands=("E1", "E5", "L1", "L2"), motion="velocity",
        duration_s=20,
    )  # fmt: skip
    assert set(kp.error_budget(scenario).sigma_without_m) == levels - {"acceleration_walk_m_s2"}


def test_the_components_add_up_and_the_floor_counts_as_other():
    whole, across, up = (kp.error_budget(SHORT, c) for c in ("3d", "horizontal", "vertical"))
    parts = [one.share["phase_noise_m"] * one.sigma_m**2 for one in (whole, across, up)]
    assert parts[0] == pytest.approx(parts[1] + parts[2], rel=0.01)
    exact = kp.error_budget(replace(SHORT, phase_noise_m=0, tropo_walk_m=0))
    assert exact.share["other"][-1] > 0.9 and "floors" in repr(exact)


def test_a_twin_has_a_budget():
    twin = kp.twin(kp.simulate(replace(GPS, duration_s=3600)))
    budget = kp.error_budget(replace(twin, duration_s=600))
    assert budget.share["satellite_clock_error_m"][-1] > 0.1


def test_a_terms_name_hides_no_source_and_stays_text():
    names = ["phase_noise_m", "other", "term other", "<b>$", "Phase noise"]
    terms = [replace(TILT, name=name, sigma=1, per="satellite", walk=1e-3) for name in names]
    budget = kp.error_budget(replace(SHORT, terms=terms))
    assert len(budget.share) == len(set(budget.words.values())) == 8 + len(names)
    assert budget.words["phase_noise_m"] == "Phase noise"
    assert "&lt;b&gt;" in budget._repr_html_() and "<b>" not in budget._repr_html_()
    figure = kp.plot.budget(budget).figure()
    assert "<b>" not in json.dumps(json.loads(figure.to_json()))
    colors = [trace.fillcolor for trace in figure.data if trace.fill]
    assert len(colors) == len(set(colors)) > len(names)


@pytest.mark.parametrize("size", [(8.6, 10), (3.5, 8)])
def test_the_chart_is_whole_and_a_source_keeps_its_colour(size):
    charts = {"paper": SHORT, "GPS": replace(GPS, outage_s=(300, 100))}
    charts = {name: kp.plot.budget(kp.error_budget(case)) for name, case in charts.items()}
    figure = kp.plot.side_by_side(charts).figure()
    typeset.assert_whole(figure, *size)
    colors = {(trace.name, trace.fillcolor) for trace in figure.data if trace.fill}
    assert len(colors) == len(dict(colors)) and "Clock's walk" not in dict(colors)


def test_bad_input_is_refused_and_an_outage_has_no_table():
    budget = kp.error_budget(replace(SHORT, outage_s=(100, 50)))
    assert repr(budget.at(130)) == "There is no solution at 2 min"
    with pytest.raises(ValueError, match="time_s must be a number from 0 to 300"):
        budget.at(301)
    with pytest.raises(ValueError, match="component"):
        kp.error_budget(SHORT, "axes")

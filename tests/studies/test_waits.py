import csv
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import kepler_ppp as kp
from kepler_support.results import intervals
from kepler_support.results.intervals import Interval, Wait
from kepler_support.studies.convergence import early_stop
from tests.helpers.drawn_waits import (
    CASES,
    dense_day_s,
    drawn_errors_m,
    holds,
    quantile,
    studies,
    study_of,
)

KEPLER = replace(CASES["Kepler"], duration_s=3600)
SHORT = kp.Scenario(interval_s=10, duration_s=1200)
pytestmark = pytest.mark.filterwarnings("ignore:Over a tenth")


def waits(*arguments, **options):
    with ThreadPoolExecutor(1) as thread:
        return kp.waits(*arguments, executor=thread, **options)


def whole_runs_s(case, study, **options):
    runs = study.wait_s["scenario"].shape[1]
    return [
        kp.monte_carlo(
            replace(case, start_s=start_s), runs, (*study.seed, i), **options
        ).convergence_time_s(study.threshold_m, study.component)
        for i, start_s in enumerate(study.start_s)
    ]


@pytest.fixture
def epochs(monkeypatch):
    """Counts the updates of the filter."""
    counted, update = [], kp._update
    monkeypatch.setattr(kp, "_update", lambda *given: counted.append(1) or update(*given))
    return counted


@pytest.mark.parametrize("component", ["3d", "axes", "horizontal", "vertical"])
def test_runs_that_end_early_wait_as_long_as_whole_ones(component, epochs):
    study = waits(KEPLER, 2, 40, 7, threshold_m=0.3, component=component)
    assert len(epochs) < 120  # of 240
    assert study.start_s.tolist() == [0, 43_200]
    assert np.array_equal(study.wait_s["scenario"], whole_runs_s(KEPLER, study))


@pytest.mark.parametrize(
    ("fields", "options"),
    [
        ({"motion": "velocity", "route": "drive"}, {}),
        ({"position_walk_m": 1e-5}, {}),
        ({"outage_s": (3500, 200)}, {}),
        ({}, {"motion": "velocity"}),
        ({}, {"fix": True}),
        ({}, {"leave_out": ["tides"]}),
        ({"satellite_clock_error_m": 0.05}, {"assume": {"satellite_clock_error_m": 0}}),
    ],
)
def test_all_other_runs_go_to_their_end(fields, options, epochs):
    case = replace(KEPLER, **fields)
    study = waits(case, 1, 10, threshold_m=0.5, **options)
    assert len(epochs) == 120
    assert np.array_equal(study.wait_s["scenario"], whole_runs_s(case, study, **options))


def test_the_stated_chance_of_ending_too_early_holds_in_the_worst_case():
    """All directions are equally bad, and σ sinks as slowly as can be seen."""
    P = np.linspace(1, 0, 200, endpoint=False)[:, None, None] * np.eye(3) / early_stop.SIGMAS**2
    rng = np.random.default_rng(0)
    outside = np.vstack([drawn_errors_m(P, 10_000, rng) >= 1 for _ in range(4)])
    assert 0 < outside.any(axis=1).mean() < 2 * stats.chi2.sf(early_stop.SIGMAS**2, 3) < 1 / 400


def test_cases_share_their_draws():
    nudged = replace(SHORT, phase_noise_m=0.00301)
    with pytest.warns(kp.DataWarning, match="differ in start_s, but starts replaces that"):
        study = kp.waits({"a": SHORT, "same": replace(SHORT, start_s=99), "nudged": nudged}, 6, 20)
    assert list(study.wait_s) == ["a", "same", "nudged"] and study.wait_s["a"].shape == (6, 20)
    assert study.ratio("a", "same") == (1, 1, 1)
    assert 0.8 < np.mean(study.wait_s["a"] == study.wait_s["nudged"]) < 1
    assert np.array_equal(waits(SHORT, 6, 20).wait_s["scenario"], study.wait_s["a"])


@pytest.fixture(scope="module")
def days_s():
    cases = {name: replace(CASES[name], duration_s=2400) for name in ("Kepler", "GPS, good")}
    return {name: dense_day_s(case, 72, 400) for name, case in cases.items()}


@pytest.mark.slow
def test_intervals_hold_the_days_value_as_often_as_they_claim_and_are_not_idly_wide(days_s):
    true_s = {name: quantile(day_s, 0.5) for name, day_s in days_s.items()}
    many = list(studies(days_s, 60, runs=20))
    medians = [study.quantile_s("GPS, good") for study in many]
    ratios = [study.ratio("GPS, good", "Kepler") for study in many]
    assert np.mean([holds(one, true_s["GPS, good"]) for one in medians]) >= 0.95
    assert np.mean([holds(one, true_s["GPS, good"] / true_s["Kepler"]) for one in ratios]) >= 0.95
    assert 0.05 < np.median([(one.high - one.low) / one.value for one in medians]) < 0.4


@pytest.mark.slow
def test_the_filters_waits_are_those_of_its_covariance(days_s):
    study = waits(replace(CASES["Kepler"], duration_s=2400), [0, 28_800], 400)
    for found_s, drawn_s in zip(study.wait_s["scenario"], days_s["Kepler"][::24], strict=False):
        assert stats.ks_2samp(found_s, drawn_s, method="asymp").pvalue > 0.001


def test_intervals_of_independent_starts_hold_the_median_neither_too_rarely_nor_always():
    rng = np.random.default_rng(0)
    made = (np.exp(rng.normal(size=(24, 1)) + rng.normal(size=(24, 3))) for _ in range(500))
    held = sum(holds(study_of(a=waits_s).quantile_s(), 1) for waits_s in made)
    assert stats.binomtest(held, 500, 0.95).pvalue > 0.001


@pytest.mark.slow
@settings(max_examples=15)
@given(
    arrays(
        float,
        st.tuples(st.integers(1, 9), st.integers(1, 4)),
        elements=st.sampled_from([0, 30, 31, 600, np.inf]),
    ),
    st.floats(0, 1),
)
def test_a_quantile_is_the_least_wait_that_holds_its_share(waits_s, share):
    study = study_of(a=waits_s)
    value, low, high = study.quantile_s(share=share)
    assert np.mean(waits_s < value) <= share + 1e-9 and np.mean(waits_s <= value) >= share - 1e-9
    assert low <= value <= high and study.quantile_s("a", share) == (value, low, high)
    assert "nan" not in repr(study)


def test_impossible_starts_are_counted_and_left_out():
    street = replace(SHORT, elevation_mask_deg=25, duration_s=1800, interval_s=30)
    study = waits(
        {"open": SHORT, "street": street, "pit": kp.Scenario(elevation_mask_deg=80)}, 12, 3
    )
    in_view = [kp.sky(replace(street, start_s=s)).visible[0].sum() for s in study.start_s]
    impossible = np.less(in_view, 5)
    assert 0 < impossible.sum() < 12
    assert np.array_equal(np.isnan(study.wait_s["street"]).all(axis=1), impossible)
    both_s = [quantile(study.wait_s[name][~impossible], 0.5) for name in ("open", "street")]
    assert study.quantile_s("street").value == both_s[1]
    assert study.ratio("open", "street").value == both_s[0] / both_s[1]
    assert np.isnan([study.quantile_s("pit"), study.ratio("pit", "open")]).all()
    _, *rows = repr(study).splitlines()
    assert rows[0].endswith(" 0 of 12") and rows[1].endswith(f" {impossible.sum()} of 12")
    assert "no possible start" in rows[2] and rows[2].endswith("12 of 12")
    chart = kp.plot.waits(study)
    _, street_label, pit_label = chart.figure().layout.yaxis.ticktext
    assert street_label.startswith(f"street ({12 - impossible.sum()} of 12 starts")
    assert pit_label == "pit (no possible start)" and "where possible" in chart.title


def test_waits_beyond_the_run_say_so():
    study = waits({"never": replace(SHORT, duration_s=60), "soon": SHORT}, 6, 5)
    assert study.quantile_s("never") == (np.inf,) * 3
    assert repr(study).splitlines()[1].split()[:7] == ["never", *2 * ["over", "1", "min"]]
    value, low, high = study.ratio("soon", "never")
    assert (value, low) == (0, 0) and high > 1  # "never" may converge in its second minute
    assert np.isnan(study.ratio("never", "never").value)
    assert "the runs end here" in [trace.name for trace in kp.plot.waits(study).figure().data]


def test_a_single_start_resamples_its_runs_and_says_so():
    study = waits(SHORT, [7200], 60, threshold_m=0.25, component="vertical")
    value, low, high = study.quantile_s()
    assert low < value < high
    for text in repr(study), study._repr_html_():
        assert "vertical error stays below 25 cm: 60 runs from 1 start" in text
        assert "resampling the runs" in text
    assert "resampling the runs" not in repr(study_of(a=np.ones((6, 2))))


def test_few_starts_leave_the_far_end_of_a_rare_wait_open():
    few, many = (
        study_of(a=np.arange(10.0 * s).reshape(s, 10), b=np.ones((s, 10))) for s in (8, 20)
    )
    assert few.quantile_s("a", 0.95).high == np.inf and few.quantile_s("a", 0.05).low == 0
    assert few.ratio("a", "b", 0.95)[1:] == (0, np.inf)
    assert np.isfinite([few.quantile_s("a"), many.quantile_s("a", 0.95)]).all()


def test_a_wait_prints_no_finer_than_its_interval():
    def printed(step_s):
        return str(study_of(a=2222 + step_s * np.arange(-12, 12)[:, None]).quantile_s())

    assert printed(0.5) == "37.03 min (36.98 to 37.08)"
    assert printed(10) == "36.9 min (36 to 37.9)"  # the 7th and the 18th of 24
    assert printed(100) == "35 min (27 to 46)"


def test_defaults_may_be_passed_as_a_wrapper_would():
    usual = {"threshold_m": float("0.2"), "component": "".join(["3", "d"])}
    assert waits(SHORT, 1, 1, until="fix", **usual).until == "fix"
    assert waits(SHORT, 1, 1, **usual | {"threshold_m": {"vertical": 1}}).component == "vertical"


def test_unlike_cases_whose_few_waits_agree_by_chance_are_not_called_equal():
    for wait_s in np.array([[300.0, 330.0]]), 30.0 * np.arange(10, 22).reshape(6, 2):
        study = replace(study_of(a=wait_s, b=wait_s), differences={"a": "{}", "b": '{"x": 1}'})
        value, low, high = study.ratio("a", "b")
        assert low < value == 1 < high and study.ratio("a", "a") == (1, 1, 1)


def test_a_ratio_that_differs_from_1_is_not_rounded_to_hold_it():
    assert str(Interval(1.21, 1.04, 1.66)) == "1.21 (1.04 to 1.66)"
    assert str(Interval(1.21, 0.94, 1.66)) == "1.2 (0.9 to 1.7)"


def test_short_waits_and_open_intervals_keep_their_digits():
    assert str(Interval(0.31, 0, np.inf)) == "0.31 (0 to inf)"
    assert str(Wait(270, 200, np.inf).within(600)) == "4.5 min (3.3 to over 10)"
    assert str(Wait(330, 240, 500)) == "5.5 min (4 to 8.4)"
    assert str(Wait(28, 22, 39)) == "28 s (22 to 39)"


def test_runs_that_are_too_short_are_named_and_claim_no_upper_end():
    rough = CASES["GPS, rough"]
    with pytest.warns(kp.DataWarning, match=r"outside for short \(\d+ %\)\..*duration_s"):
        study = waits({"short": replace(rough, duration_s=2400), "long": rough}, 6, 30)
    short, long = study.quantile_s("short"), study.quantile_s("long")
    assert short.high == np.inf > long.high and short.low < long.high
    assert study.ratio("short", "long").high == np.inf and study.ratio("long", "short").low == 0
    assert study.share_within("short", 1800).low == 0 < study.share_within("long", 1800).low
    figure = kp.plot.waits(study).figure()
    assert figure.layout.yaxis.ticktext == ("short (runs too short)", "long")
    for text in repr(study), study._repr_html_(), figure.layout.title.subtitle.text:
        assert "duration_s" in text
    assert "40 min to 2 h long" in repr(study)


@pytest.mark.parametrize(("runs", "share"), [(10, 0.95), (10, 0.05), (4, 0.5), (100, 0.95)])
def test_few_runs_hold_a_quantile_as_often_as_they_claim(runs, share, monkeypatch):
    monkeypatch.setattr(intervals, "_RESAMPLES", 20)
    rng = np.random.default_rng(0)
    found = [study_of(a=rng.random((1, runs))).quantile_s(share=share) for _ in range(300)]
    assert sum(holds(one, share) for one in found) >= 280
    assert all(one.low > 0 and one.high < 1 for one in found) == (runs == 100)


@pytest.mark.slow
@pytest.mark.parametrize("starts", [1, 24])
def test_the_share_within_a_time_has_an_honest_interval(starts, monkeypatch):
    monkeypatch.setattr(intervals, "_RESAMPLES", 300)
    rng, spread = np.random.default_rng(0), (starts > 1) * 0.5
    made = np.exp(spread * rng.normal(size=(300, starts, 1)) + rng.normal(size=(300, starts, 40)))
    true = stats.norm.cdf(np.log(2) / np.hypot(spread, 1))
    held = sum(holds(study_of(a=waits_s).share_within("a", 2), true) for waits_s in made)
    assert 275 <= held < 300
    assert study_of(a=[[1, 2, np.inf, 4]]).share_within(None, np.inf)[::2] == (0.75, 1)


def test_a_share_allows_for_a_rare_sky_that_few_starts_may_have_missed():
    every_run = study_of(a=np.ones((8, 50)))
    assert every_run.share_within("a", 1) == pytest.approx((1, 0.025 ** (1 / 8), 1))
    assert every_run.share_within("a", 0.5) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 8)))


def test_several_limits_hold_at_once():
    limits_m = {"horizontal": 0.2, "vertical": 0.3}
    each_s = [waits(KEPLER, 2, 30, threshold_m=m, component=c) for c, m in limits_m.items()]
    each_s = [whole_runs_s(KEPLER, study) for study in each_s]
    study = waits(KEPLER, 2, 30, threshold_m=limits_m)
    assert np.array_equal(study.wait_s["scenario"], np.max(each_s, axis=0))
    assert np.any(np.greater(*each_s)) and np.any(np.less(*each_s))
    assert "below 20 cm and the vertical error stays below 30 cm" in repr(study)


def test_the_wait_for_a_fix_is_the_batchs_and_ends_with_it(epochs):
    case = replace(SHORT, interval_s=2)
    study = waits(case, [3600], 30, until="fix", success_level=0.99)
    assert len(epochs) < 300
    batch = kp.monte_carlo(replace(case, start_s=3600), 30, (0, 0), True, success_level=0.99)
    assert np.array_equal(study.wait_s["scenario"][0], batch.first_fix_s)
    assert "first fixed" in repr(study)


def test_the_slowest_fixes_take_72_starts_to_reach():
    for starts in 24, 72:
        study = replace(study_of(a=np.arange(1.0, starts + 1)[:, None].repeat(20, 1)), until="fix")
        assert np.isinf(study.quantile_s(share=0.95).high) == (starts == 24)
        assert np.isfinite(study.quantile_s()).all()


def test_the_csv_identifies_its_study(tmp_path):
    term = kp.Term("own", sigma=0.001, phase=np.vectorize(lambda _: 1.0, otypes=[float]))
    case = replace(SHORT, duration_s=60, terms=[term], shells=[(4, 2, 1, 1e6, 55)])
    limits_m = {"horizontal": 0.2, "vertical": 0.4}
    waits(case, 1, 1, threshold_m=limits_m, fix="weighted").write_csv(tmp_path / "waits.csv")
    with (tmp_path / "waits.csv").open(newline="") as file:
        (row,) = csv.DictReader(file)
    goal = row["threshold_m"], row["component"], row["until"]
    assert goal == ("0.2 0.4", "horizontal vertical", "converged")
    assert json.loads(row["options"]) == {"fix": "weighted"}
    assert list(json.loads(row["scenario"])) == ["duration_s", "interval_s", "terms", "shells"]


def test_the_starts_lie_within_an_orbit_file(tmp_path):
    made = kp.simulate(kp.Scenario(duration_s=7200, interval_s=600))
    case = replace(KEPLER, orbits=kp.write_files(made, tmp_path)["orbits"], duration_s=1800)
    study = waits(case, 4, 2)
    assert 5400 <= study.start_s[-1] < 43_200 and "4 starts that span only" in repr(study)
    with pytest.raises(ValueError, match=r"start_s=80000: .* end after"):
        kp.waits(case, [0, 80_000], executor=4)


def test_a_twins_starts_lie_within_its_recording():
    twin = kp.twin(kp.simulate(KEPLER))
    study = waits({"twin": replace(twin, duration_s=1800), "ideal": KEPLER}, 7, 5)
    assert study.start_s.tolist() == list(range(0, 1801, 300))
    assert np.isfinite(study.quantile_s("twin")).all()
    with pytest.warns(kp.DataWarning, match="room for only 1 of the 24 starts"):
        assert "from 1 start" in repr(waits(twin, runs=5))


def test_names_stay_text(tmp_path):
    names = ["=A1", "<b>", 'a,"b"', "$x$"]
    study = waits(dict.fromkeys(names, SHORT), 2, 3, 5)
    study.write_csv(tmp_path / "new" / "waits.csv")
    with (tmp_path / "new" / "waits.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["case"] for row in rows[::6]] == ["'=A1", *names[1:]]
    assert [float(row["wait_s"]) for row in rows[:6]] == study.wait_s["=A1"].ravel().tolist()
    settings = {"threshold_m": "0.2", "component": "3d", "seed": "5", "version": kp.__version__}
    assert rows[5].items() >= (settings | {"start_s": "43200.0", "run": "2"}).items()
    assert "<b>" in repr(study) and "<b>" not in study._repr_html_()

    chart = kp.plot.waits(study)
    assert "<b>" not in json.dumps(json.loads(chart.figure().to_json()))
    kp.plot.save(tmp_path, chart=chart)
    with (tmp_path / "chart.csv").open(newline="") as file:
        medians = {row["y"]: row["x"] for row in csv.DictReader(file) if row["name"] == "median"}
    assert list(medians) == ["'=A1", *names[1:]]
    assert 60 * float(medians["<b>"]) == pytest.approx(study.quantile_s("<b>").value)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"cases": [SHORT]}, "dict by name"),
        ({"cases": {}}, "empty"),
        ({"cases": {"a": 3}}, "the case 'a' must be of the type Scenario"),
        ({"starts": 0}, "starts"),
        ({"starts": []}, "starts"),
        ({"starts": [-5]}, "starts"),
        ({"starts": 2.5}, "starts"),
        ({"runs": 0}, "runs"),
        ({"threshold_m": -1}, "threshold_m"),
        ({"component": "up"}, "component"),
        ({"threshold_m": {"up": 1}}, "threshold_m"),
        ({"threshold_m": {}}, "threshold_m is empty"),
        ({"threshold_m": {"vertical": 1}, "component": "axes"}, "component cannot be given"),
        ({"until": "fixed"}, "did you mean fix"),
        ({"until": "fix", "fix": False}, "needs the integers"),
        ({"until": "fix", "threshold_m": 0.3}, "takes no threshold_m"),
        ({"starts": 10_000, "runs": 900_000}, "the limit is 20,000,000"),
        ({"fixx": False}, "did you mean fix"),
        ({"executor": 4}, "executor"),
        ({"assume": {"phase_nois_m": 1}}, "case 'scenario' at start_s=0: assume"),
    ],
)
def test_bad_input_is_refused_by_name(given, words):
    with pytest.raises(ValueError, match=words):
        kp.waits(**{"cases": SHORT, "starts": 1} | given)


def test_a_study_of_several_cases_needs_a_name():
    with pytest.raises(ValueError, match="None is no case of this study, which has 'a', 'b'"):
        study_of(a=[[1]], b=[[2]]).quantile_s()


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/reference.md"])
def test_the_manuals_examples_run(page, tmp_path, monkeypatch, capsys):
    text = (Path(kp.__file__).parent / page).read_text()
    monkeypatch.chdir(tmp_path)
    exec(text.split("```python")[1].split("```")[0], {})
    assert "50 runs from each of 24 starts" in capsys.readouterr().out

"""Figs. 1-9 of notebook 5, for any case and for cases side by side."""

import contextlib
import csv

import numpy as np
import pytest

import kepler_ppp as kp
from tests.helpers import cells, typeset

pytestmark = pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
GPS = {"world": "rough real time", "orbits": "gps", "bands": ["L1", "L2"], "interval_s": 30}
SIZES = [(8.6, 10), (3.5, 8), (4.3, 12), (7, 9), (13, 20), (2.5, 7)]


def drawn(cases=None, **parameters):
    """The nine by their numbers, and the notebook's names."""
    names = cells.set_up("05", cases=cases, other_fields=parameters)
    plots = names["figures"].values()
    return dict(enumerate((names["of_all_cases"](plot).figure() for plot in plots), 1)), names


def random_case(rng):
    """Over the sliders' ranges, the worlds, motion and outages."""

    def between(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    duration_s = 60 * round(between(1, 120))
    case = {"duration_s": duration_s, "interval_s": float(np.clip(duration_s // 60, 1, 30))}
    case |= {"start_s": 900 * int(rng.integers(95)), "elevation_mask_deg": int(rng.integers(12))}
    ranges = {
        "code_noise_m": (0.005, 3), "phase_noise_m": (0.0005, 0.05), "clock_walk_m": (1e-4, 1000),
        "tropo_walk_m": (1e-5, 0.01), "iono_walk_m": (1e-5, 0.1), "multipath_m": (0.05, 5),
        "multipath_walk_m": (0.001, 0.1), "position_walk_m": (0.0005, 0.05),
        "orbit_error_m": (0.0025, 0.1), "phase_multipath_m": (0.0001, 0.02),
    }  # fmt: skip
    case |= {name: between(*ends) for name, ends in ranges.items() if rng.random() < 0.35}
    if rng.random() < 0.4:
        case["world"] = str(rng.choice(list(kp.WORLDS)))
        case |= {"orbits": "gps", "bands": ["L1", "L2"]} if rng.random() < 0.5 else {}
    if rng.random() < 0.3:
        case |= {"motion": str(rng.choice(["velocity", "acceleration"])), "route": "drive"}
    if rng.random() < 0.3:
        case["outage_s"] = [duration_s * rng.uniform(0.05, 0.5), duration_s * rng.uniform(0, 0.2)]
    return case


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 14))]
)
def test_the_nine_are_whole_for_any_case_and_width(seed):
    rng = np.random.default_rng(seed)
    count = 1 if seed % 2 == 0 else int(rng.integers(2, 5))
    names = ["A case with a rather long name", "<b>$5", "multipath_walk_m=0.001", "4"][:count]
    cases = {}
    for name in names:
        while name not in cases:
            case = random_case(rng)
            with contextlib.suppress(ValueError):  # the filter refuses levels too far apart
                kp.covariance_analysis(*kp.read_cases({name: case}).values())
                cases[name] = case
    figures, _ = drawn(cases) if count > 1 else drawn(**vars(*kp.read_cases(cases).values()))
    for number, figure in figures.items():
        twin = typeset.assert_whole(figure, *SIZES[(seed + number) % len(SIZES)])
        assert typeset.least_share_in_view(twin) > 0.6, number
        assert figure.layout.title.text.startswith(f"Fig. {number}. ")
        assert figure.layout.title.subtitle.text.count("Simulated") in (1, count)


@pytest.mark.parametrize("phase_noise_m", [0.0001, 0.001, 0.05])
def test_a_level_is_drawn_with_its_label_or_not_at_all(phase_noise_m):
    figures, _ = drawn(phase_noise_m=phase_noise_m, interval_s=5, tropo_walk_m=1e-5)
    (axes,) = typeset.assert_whole(figures[3], 4.3, 12).axes
    assert ("±2 cm" in [text.get_text() for text in axes.texts]) == (axes.get_ylim()[1] > 2)


def test_a_case_that_the_filter_cannot_solve_is_refused_by_its_name():
    with pytest.raises(ValueError, match="case 'b': no epoch can be solved"):
        drawn({"a": {}, "b": {"walker": [60, 1, 0], "inclination_deg": 60}}, duration_s=5)


def test_titles_are_true_of_the_case():
    figures, names = drawn({"GPS": GPS, "Kepler": {}}, duration_s=60)
    assert [note.text.split("<br>")[1][:5] for note in figures[4].layout.annotations] == [
        "On L1",
        "On E1",
    ]
    assert figures[1].layout.title.subtitle.text.count("a run of 1 min") == 1
    assert names["verdict"](10, 300, 600).endswith("after 10 s, and this run's errors after 5 min")
    assert "errors get inside only at the last epoch" in names["verdict"](10, 600, 600)
    assert "stay" not in names["verdict"](600, 600, 600)


def test_the_data_fill_the_time_axis_of_a_short_run():
    figures, _ = drawn(duration_s=60)
    for number in 1, 3:
        assert typeset.assert_whole(figures[number], 8.6, 10).axes[0].get_xlim()[1] < 1.1
    assert "Neither σ nor this run's errors end within 20 cm" in figures[1].layout.title.text


@pytest.mark.parametrize("outage_s", [(200, 150), (30, 100), (400, 300), (100, 400)])
def test_an_outage_does_not_hide_the_convergence(outage_s):
    figures, _ = drawn(motion="velocity", route="drive", outage_s=outage_s, interval_s=2)
    assert 0.5 < figures[1].layout.yaxis.range[1] < 15


def test_fig_6_shows_all_the_multipath_that_the_codes_carry():
    figures, names = drawn({"GPS": GPS}, duration_s=1800)
    clean = kp.Scenario(**vars(names["scenario"]) | {"code_multipath_m": 0})
    carried_m = kp.simulate(names["scenario"]).code_m - kp.simulate(clean).code_m
    for m, trace in enumerate(figures[6].data):
        expected_m = carried_m[..., m].T[np.isfinite(carried_m[..., m].T)]
        np.testing.assert_allclose(trace.y[np.isfinite(trace.y)], expected_m, atol=1e-5)
    assert "at the zenith" in figures[9].layout.title.text


def test_the_sigma_of_fig_7_is_that_of_its_errors_with_both_kinds_of_multipath():
    scenario = kp.Scenario(code_multipath_m=0.5, elevation_weights=True, interval_s=60)
    runs = [kp.solve(one, state="full") for one in kp.simulate_runs(scenario, 60)]
    squares = [(run.total_multipath_error_m / run.total_multipath_sigma_m) ** 2 for run in runs]
    assert 0.7 < np.nanmean(squares) < 1.3
    assert not np.allclose(runs[0].total_multipath_sigma_m, runs[0].multipath_sigma_m, 0.1, 0, True)


def test_cases_stand_in_columns_that_share_their_axes(tmp_path):
    cases = {"=Kepler": {}, "GPS, <rough>": GPS, "Two": {"bands": ["E1", "E6"], "code_noise_m": 1}}
    figures, names = drawn(cases, duration_s=900, interval_s=10)
    assert [one.interval_s for one in names["scenarios"].values()] == [10, 30, 10]
    twin = typeset.assert_whole(figures[9], 8.6, 10)
    rows = {}
    for axes in twin.axes:
        rows.setdefault(axes.get_position().y0, set()).add((axes.get_xlim(), axes.get_ylim()))
    assert [len(limits) for limits in rows.values()] == [1, 1, 1]
    assert [trace.yaxis for trace in figures[9].data if trace.name == "E6"] == ["y7", "y9"]

    kp.plot.save(tmp_path, fig=figures[1])
    with open(tmp_path / "fig.csv", encoding="utf-8") as file:
        table = list(csv.DictReader(file))
    assert list(table[0])[-2:] == ["z", "case"]
    assert {row["y_label"] for row in table} == {"Error and ±σ (m)"}
    for name, solution in zip(
        ["'=Kepler", *list(cases)[1:]], names["solutions"].values(), strict=True
    ):
        own = [r for r in table if (r["case"], r["name"], r["kind"]) == (name, "X", "line")]
        assert [float(r["y"]) for r in own] == pytest.approx(solution.position_error_m[:, 0], 1e-5)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "Simulated with the paper's tables"),
        ({"code_noise_m": {"E1": 0.3, "E5": 0.02, "E6": 0.02}}, "the paper's tables"),
        ({"code_noise_m": (3, 0.2, 0.2)}, "but: code noise 3/0.2/0.2 m"),
        ({"tropo_walk_m": 0.004 / 60**0.5}, "troposphere's walk 4 mm in a minute"),
        ({"outage_s": (200, 150)}, "no signals for 2.5 min after 200 s"),
        ({"terms": [kp.Term(name, sigma=1, code=1) for name in "ab"]}, "further errors a, b"),
        (GPS, """("rough real time"); GPS's orbits; bands L1, L2; an epoch every 30 s"""),
        (
            {"world": "final products", "phase_noise_m": 0.002},
            '("final products"); phase noise 2 mm',
        ),
        (dict.fromkeys(list(vars(kp.Scenario()))[9:15], 0.5), " more"),
    ],
)
def test_a_caption_says_how_the_case_differs(fields, words):
    assert kp.plot.describe(*kp.read_cases({"it": fields}).values()).endswith(words)

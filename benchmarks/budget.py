"""`error_budget` against one `covariance_analysis`."""

import kepler_ppp as kp
from benchmarks.timing import best_times_s, report


def run() -> None:
    paper = kp.Scenario()
    budget_s, analysis_s = best_times_s(
        lambda: kp.error_budget(paper, progress=False), lambda: kp.covariance_analysis(paper)
    )
    result = f"{budget_s:.1f} s, {budget_s / analysis_s:.1f} times one analysis"
    report("the budget of the paper's scenario", result, "20 at most")

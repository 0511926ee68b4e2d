"""Two-sided checks that errors have the size that the filter claims."""

import numpy as np
from scipy import stats


def assert_chi2_mean(values, degrees, what="", level=0.999):
    """Independent χ² values, one for each run."""
    low, high = np.array(stats.chi2.interval(level, degrees * len(values))) / len(values)
    assert low < np.mean(values) < high, (
        f"{what}: {np.mean(values):.3f} not in {low:.3f}..{high:.3f}"
    )


def assert_standard_normal(values, what=""):
    """Tests make dozens of these checks, hence the stricter level."""
    assert abs(np.mean(values)) * np.sqrt(len(values)) < stats.norm.isf(5e-5), f"{what} is biased"
    assert_chi2_mean(np.square(values), 1, what, 0.9999)

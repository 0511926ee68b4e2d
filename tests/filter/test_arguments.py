"""What students pass to the public functions is used as they meant it, or refused by name."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import kepler_ppp as kp

x, P = np.array([1.0, 2]), np.array([[4.0, 1], [1, 3]])
z, H, variance = np.array([1.5, 2.5]), np.array([[1.0, 0], [1, 1]]), np.array([0.5, 0.5])


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, strict=True)


@given(st.floats(0, 9), st.floats(0, 9), st.sampled_from([None, 0.5, [1, 0.5], [[1, 1], [0, 1]]]))
def test_a_vector_or_a_number_is_a_diagonal(a, b, Phi):
    matrix = np.array(Phi) if np.ndim(Phi) == 2 else np.eye(2) * (1 if Phi is None else Phi)
    for Q, whole_Q in (a, a * np.eye(2)), ([a, b], np.diag([a, b])):
        expected = matrix @ x, matrix @ P @ matrix.T + whole_Q
        assert_same(kp.predict(x.tolist(), P.tolist(), Q, Phi), expected)


def test_forms_that_always_worked_still_do():
    assert kp.predict(1.0, 2.0, 0.5) == (1, 2.5)
    assert_same(kp.predict(x, P.diagonal(), [1, 1]), (x, np.array([5.0, 4])))
    assert_same(kp.predict(x, P, [[1]], [[1, 1]]), (np.array([3.0]), np.array([[10.0]])))


def test_update_takes_lists_columns_and_a_diagonal_R():
    gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.diag(variance))
    expected = x + gain @ (z - H @ x), P - gain @ H @ P
    for R in 0.5, [0.5, 0.5], np.diag(variance):
        assert_same(kp.update(x.tolist(), P.tolist(), z.tolist(), H.tolist(), R)[:2], expected)
    assert_same(kp.update(x, P, np.ma.array(z)[:, None], sparse.csr_array(H), 0.5)[:2], expected)
    two_runs = kp.update(np.column_stack([x, x]), P, z, H, 0.5)[0]
    assert_same(two_runs.T, [expected[0]] * 2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: kp.predict(x, P, [1, 2, 3]), r"Q must be \(2, 2\)"),
        (lambda: kp.predict(x, P, [[1, 2]]), r"Q must be \(2, 2\)"),
        (lambda: kp.predict(x, P, -1), "Q holds variances"),
        (lambda: kp.predict(x, P, None), "Q must be a number"),
        (lambda: kp.predict([1, 2, 3], P, 0), r"P must be \(3, 3\)"),
        (lambda: kp.predict(x, P, 0, [1]), "Phi must be"),
        (lambda: kp.update(x, P, [1], H, variance), "z has 1, and H 2"),
        (lambda: kp.update(x, P, np.ma.masked_equal([1, -999], -999), H, 1), "z has masked"),
        (lambda: kp.update(x, P, [1, np.nan], H, 1), "z holds NaN"),
        (lambda: kp.update(x, P, z, np.ones((2, 3)), 1), "column for each state"),
        (lambda: kp.update(x, P, z, [[1], [1, 2]], 1), "H has rows of different"),
        (lambda: kp.update(x, P, P, H, 1), "column for each run"),
        (lambda: kp.update(x, P, z, H, P), "correlated"),
        (lambda: kp.update(x, P, z, H, [1, 1, 1]), "variance must hold"),
        (lambda: kp.update(x, P, z, H, -0.1), "variance cannot be negative"),
        (lambda: kp.initialize([1], H, 1, np.inf), "z has 1, and H 2"),
        (lambda: kp.initialize(z, H, 1, [np.inf] * 3), "prior_variance must hold"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_initialize_takes_lists():
    assert kp.initialize([1, 3], [[1], [1]], [1, 1], [np.inf])[0] == pytest.approx([2])


class Series:
    """As in pandas: no Mapping, it has labels, and a loop over it gives the values."""

    def __init__(self, values, index):
        self._values, self._index = values, index

    def __iter__(self):
        return iter(self._values)

    def items(self):
        return zip(self._index, self._values, strict=True)


def test_a_series_of_levels_goes_by_its_labels_unless_they_count_rows():
    by_band, by_row = Series([0.1, 0.3, 0.2], ["E5", "E1", "E6"]), Series([3, 1, 2], [7, 8, 9])
    assert kp.Tuning.of(kp.Scenario(code_noise_m=by_band)).code_noise_m == (0.3, 0.1, 0.2)
    assert kp.Tuning.of(kp.Scenario()).assuming({"phase_noise_m": by_band}).phase_noise_m[0] == 0.3
    assert kp.Scenario(code_noise_m=by_row).code_noise_m == (3, 1, 2)
    assert kp.Scenario(orbit_error_m=Series([1, 2], "GE")).orbit_error_m == {"E": 2, "G": 1}
    with pytest.raises(ValueError, match="no level for E6"):
        kp.Scenario(code_noise_m=Series([1, 2, 3], ["E1", "E5", "E5a"]))


def test_numpys_scalars_are_taken():
    given = kp.Scenario(elevation_weights=np.True_, phase_noise_m=np.array(0.01))
    assert given == kp.Scenario(elevation_weights=True, phase_noise_m=0.01)
    assert given.elevation_weights is True


def test_a_scenario_outlives_a_reload():
    program = """
import importlib, kepler_ppp as kp
old = kp.Scenario(duration_s=3)
importlib.reload(kp)
print(len(kp.simulate(old)), kp.waits(old, 1, 2).wait_s["scenario"].shape)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "4 (1, 2)\n"


@pytest.mark.parametrize("prior", [1e3, 1e9, 1e12, 1e18])
def test_a_sharp_measurement_of_an_unknown_state_leaves_its_own_variance(prior):
    x, P, *_ = kp.update([0, 0], [prior, 4], [5], [[1, 0]], [9e-6])
    assert P.diagonal() == pytest.approx([9e-6, 4], rel=1e-6)
    x, P, *_ = kp.update(x, P, [5.002], [[1, 0]], [9e-6])
    assert (x[0], P[0, 0]) == pytest.approx((5.001, 4.5e-6), rel=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: kp.update([0], [[1e11]], [5, 6], [[1], [1]], [1e-4, 9e-4]), "rounding would"),
        (lambda: kp.initialize([1], [[1]], [1], [4]), "every state has a prior"),
        (lambda: kp.predict([np.nan], [[1]], [[1]]), "x holds NaN"),
        (lambda: kp.predict([1], [[np.nan]], [[1]]), "P holds NaN"),
        (lambda: kp.predict([1], [[1]], [[np.nan]]), "Q holds NaN"),
        (lambda: kp.predict([1], [[1]], [[1]], [[np.nan]]), "Phi holds NaN"),
        (lambda: kp.stays_below_from([0, 1], [1, 2, 3], 2), "a value for each time"),
    ],
)
def test_what_has_no_right_answer_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_measurement_of_infinite_variance_has_no_weight():
    x, P = kp.initialize([1, 9], [[1], [1]], [4, np.inf], [np.inf])
    assert (x[0], P[0, 0]) == pytest.approx((1, 4))
    x, P, *_ = kp.update([0], [[1e12]], [1, 9], [[1], [1]], [4, np.inf])
    assert (x[0], P[0, 0]) == pytest.approx((1, 4))


def test_a_walker_pattern_beside_other_orbits_gets_a_warning():
    with pytest.warns(kp.DataWarning, match="walker: without effect beside orbits='gps'"):
        kp.Scenario(orbits="gps", walker=(30, 3, 1))


def test_the_checked_functions_show_their_own_arguments():
    assert inspect.getfullargspec(kp.predict).args == ["x", "P", "Q", "Phi"]

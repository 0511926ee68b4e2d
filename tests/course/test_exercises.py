"""A student's mistakes, as changes of the folded solutions, and what the check says of each."""

import ast
import functools
import linecache
import re

import numpy as np
import pytest

import kepler_ppp as kp
from tests.helpers import cells

UP = "up = kp.local_axes(receiver_m)[2]"
BLOCKS = "[[shared, iono, none, each], [shared, -iono, cycles, none]]"
WEIGHTS = "np.linalg.inv(R + H @ P0 @ H.T)"
LOOP = "for z, H in epochs:\n        P = P + Q"
PAIRS = "zip(all_z[1:], all_H[1:] @ np.linalg.pinv(T))"
END = "return (rough_m + x[:3], np.sqrt(P.diagonal()[:3]))"
MISTAKES = {
    "lines_of_sight": [
        ("sight_m = receiver_m - satellite_m", "satellite_m -= receiver_m; sight_m = -satellite_m", "changes its argument satellite_m"),
        ("receiver_m - satellite_m", "satellite_m - receiver_m", "e is wrong: it points the wrong way"),
        ("np.arcsin(-e @ up)", "np.degrees(np.arcsin(-e @ up))", "e is right. The elevation is wrong: it is in degrees"),
        ("np.arcsin(-e @ up)", "np.arcsin(e @ up)", "The elevation has the wrong sign"),
        ("np.arcsin(-e @ up)", "-e @ up", "that is its sine"),
        ("arcsin", "arccos", "angle from the zenith"),
        (", axis=1, keepdims=True", "", "length of the whole array"),
        ("axis=1", "axis=0", "lengths of the columns"),
        (", keepdims=True", "", "Your lines_of_sight, in line 3 of its cell (e = sight_m /"),
        (UP, "up = receiver_m / np.linalg.norm(receiver_m)", "flattened"),
        (UP, "up = kp.local_axes([4176e3, 833e3, 4724e3])[2]", "levation"),
        ("return (e, ", "return (e.T, ", "Transpose it"),
        ("return (e, ", "return (e @ kp.local_axes(receiver_m).T, ", "east, north and up"),
    ],
    "design": [
        ("K, M = (len(e), len(bands))", "K, M = 8, 3", "raised ValueError"),
        ("kp.wavelengths_m(bands)", "kp.wavelengths_m(['E1', 'E5', 'E6'][:M])", "but not for"),
        (BLOCKS, BLOCKS.replace("-iono", "+iono").replace(" iono", " -iono"), "The ionosphere's columns have the wrong sign."),
        ("-iono", "iono", "The ionosphere's columns have the wrong sign in the phases' rows"),
        ("q2 * np.diag", "np.diag", "The ionosphere's columns are wrong"),
        ("cycles, none", "each, none", "The ambiguities' columns are wrong in the phases' rows"),
        ("cycles, none", "cycles, each", "The multipath's columns should be all zero in the phases'"),
        ("none, each]", "none, none]", "The multipath's columns are all zero in the codes'"),
        ("np.repeat(", "np.tile(", "ambiguities' columns have the right numbers in the wrong places"),
        ("[e, np.ones(K)", "[-e, np.ones(K)", "The position's columns have the wrong sign"),
        ("np.ones(K), tropo", "tropo, np.ones(K)", "The clock's column is wrong"),
        ("np.tile(np.column_stack([e, np.ones(K), tropo]), (M, 1))", "np.repeat(np.column_stack([e, np.ones(K), tropo]), M, 0)", "rows are in another order"),
        (BLOCKS, "[[shared, -iono, cycles, none], [shared, iono, none, each]]", "phases' rows stand first"),
    ],
    "transformation": [
        ("k != ref", "k != 2", "but not for"),
        ("N[m, ref] for m in range(M)]", "N[m, 0] for m in range(M)]", "The band clocks' rows"),
        (" - reference_m[m]", "", "The multipath rows lack their shift"),
        (" - reference_m[m]", " + reference_m[m]", "The multipath rows have a shift of the wrong sign"),
        ("wavelengths_m[m] * ", "", "The band clocks' rows lack the wavelength"),
        (" if k != ref", "", "the reference has none"),
        ("N[m, k] - N[m, ref]", "N[m, ref] - N[m, k]", "The ΔN rows have the wrong sign"),
        ("N[m, k] - N[m, ref]", "N[m, k]", "The ΔN rows lack their shift"),
        ("band_clocks, air", "air, band_clocks", "in another order"),
        ("for m in range(M) for k in range(K)]", "for k in range(K) for m in range(M)]", "in another order"),
    ],
    "start": [
        (WEIGHTS, "np.diag(1 / np.diag(R + H @ P0 @ H.T))", "diagonal of C alone"),
        (WEIGHTS, "np.linalg.inv(R)", "know only the noise"),
        (WEIGHTS, "R + H @ P0 @ H.T", "They are its inverse"),
        (" + leak @ P0 @ leak.T", "", "x is right. P is wrong: it has only the noise's part"),
        ("K0 @ R @ K0.T + ", "", "only the multipath's part"),
        ("leak @ P0 @ leak.T", "P0", "P0 is added as it is"),
        ("K0 @ R @ K0.T + leak @ P0 @ leak.T", "K0 @ np.linalg.inv(weights) @ K0.T", "rows and columns of the multipath"),
        ("np.diag(np.where(fitted, 0, prior_variance))", "np.diag(prior_variance)", "NaN"),
        ("P0, H1 = (np.diag(np.where(fitted, 0, prior_variance)),", "prior_variance[fitted] = 0; P0, H1 = (np.diag(prior_variance),", "changes its argument prior_variance"),
    ],
    "predict": [
        ("+ Q", "+ Q**2", "do not square"), ("+ Q", "+ np.sqrt(Q)", "no root"),
        (" + Q", "", "x is right. P is wrong: Q is missing"), ("Phi.T", "Phi", "not transposed"),
        ("Phi @ P @ Phi.T", "Phi * P * Phi.T", "entry by entry"), ("Phi @ x", "x @ Phi", "Φ is transposed"),
        ("Phi @ P @ Phi.T + Q", "Phi @ (P + Q) @ Phi.T", "before Φ acts"),
        ("(Phi @ x, Phi @ P @ Phi.T + Q)", "Phi @ x", "must return x and P"),
    ],
    "update": [
        (" + R", "", "R is missing"), ("+ R", "+ R**2", "do not square"),
        ("np.linalg.inv(S)", "(1 / S)", "entry by entry"), ("(z - H @ x)", "z", "innovation"),
        ("z - H @ x", "H @ x - z", "wrong sign"), ("P - K", "P + K", "x is right. P is wrong: K H P is added"),
        ("x_new = x + K @ (z - H @ x)", "x += K @ (z - H @ x); x_new = x", "changes its argument x"),
    ],
    "run_filter": [
        ("P = P + Q", "pass", "Q is never added"), ("P = P + Q", "P += Q", "changes its argument P"),
        (LOOP, "P = P + Q\n    for z, H in epochs:", "only once"),
        ("P = P + Q", "P = P + Q**2", "do not square"),
        ("P = P - K @ H @ P", "P = (np.eye(61) - K @ H) @ P", "in line 6"),
        ("P = P - K @ H @ P", "P = (np.eye(4) - K @ H) @ P", "but not for the paper's"),
        ("P = P - K @ H @ P", "pass", "P is not updated"),
        ("\n    return", "\n        return", "return inside the loop"),
        ("in epochs", "in epochs[1:]", "first of the epochs is left out"),
    ],
    "my_ppp": [
        (END, "rough_m += x[:3]; return rough_m, np.sqrt(P.diagonal()[:3])", "changes its argument rough_m"),
        ("all_H[1:] @", "all_H[:-1] @", "H is one epoch late"),
        (PAIRS, "zip(all_z[:-1], all_H[1:] @ np.linalg.pinv(T))", "H is one epoch early"),
        (PAIRS, "zip(all_z, all_H @ np.linalg.pinv(T))", "used twice"),
        ("rough_m, now_m", "rough_m, satellites_m[0]", "one H serves all"),
        ("rough_m + x[:3]", "x[:3]", "Add rough_m"), ("rough_m + x", "rough_m - x", "subtracted"),
        ("np.sqrt(P.diagonal()[:3])", "P.diagonal()[:3]", "The position is right. The σ is wrong: those are the variances"),
        ("T @ Q @ T.T", "Q", "five parts are right, and their joining is not. Your run_filter, in line"),
        ("design(*", "desing(*", "Have you pasted"),
    ],
    "step_back": [("x + J", "x - J", "wrong sign"), (" @ J.T", "", "x is right. P is wrong")],
    "second_order": [("** 3", "** 2", "square"), ("-cubed", "cubed", "phase's entry has the wrong sign")],
}  # fmt: skip
OTHER_STYLES = {
    "lines_of_sight": [
        """def lines_of_sight(r, s):
    e = [(r - one) / np.sqrt(sum((r - one) ** 2)) for one in s]
    east, north, up = kp.local_axes(r) @ -np.array(e).T
    return e, list(np.arctan2(up, np.hypot(east, north)))"""
    ],
    "design": [
        """def design(e, elevation_rad, bands):
    K, M, q2 = len(e), len(bands), kp.iono_factors(bands)
    H = np.zeros((2 * M * K, 5 + K + 2 * M * K), np.float32)
    for row, (sign, m, k) in enumerate((s, m, k) for s in (1, -1) for m in range(M) for k in range(K)):
        H[row, :5] = *e[k], 1, 1.001 / np.sqrt(0.002001 + np.sin(elevation_rad[k]) ** 2)
        H[row, 5 + k] = sign * q2[m] / np.sqrt(1 - (6371 / 6721 * np.cos(elevation_rad[k])) ** 2)
        H[row, 5 + K + m * K + k + (sign > 0) * M * K] = 1 if sign > 0 else kp.wavelengths_m(bands)[m]
    return H"""
    ],
    "start": ["start = lambda z, H, R, prior: kp.initialize(z, H, np.diag(R), prior)"],
    "predict": ["predict = lambda x, P, Q, Phi: [np.c_[Phi.dot(x)], Q + Phi.dot(P).dot(Phi.T)]"],
    "run_filter": [
        """def run_filter(x, P, Q, R, epochs):
    x, P = x.copy(), P.copy()
    for i in range(len(epochs)):
        z, H = epochs[i]
        P += Q
        K = np.linalg.solve(H @ P @ H.T + R, H @ P).T
        x += K @ (z - H @ x)
        kept = np.eye(len(x)) - K @ H
        P = kept @ P @ kept.T + K @ R @ K.T
    return x, P""",
        """def run_filter(x, P, Q, R, epochs):
    for z, H in epochs:
        x, P = update(*predict(x, P, Q, np.eye(len(x))), z, H, R)
    return x, P""",
        """def run_filter(x, P, Q, R, epochs):
    for z, H in epochs:
        P = P + Q
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        x, P = x + K @ (z - H @ x), P - K @ H @ P
    return x, P""",
    ],
}


@functools.cache
def solutions():
    found = {}
    for number in "A", "06", "15":
        for cell in cells.read(number).cells:
            for code in re.findall(r"Solution</summary>\s*```python\n(.*?)```", cell.source, re.S):
                functions = [n for n in ast.parse(code).body if isinstance(n, ast.FunctionDef)]
                found |= {one.name: ast.unparse(one) for one in functions}
    return found


def reply(name, **own):
    """With the reader's `own` functions in place of the solutions', each in a cell of its own."""
    names = {"np": np, "kp": kp}
    for part, source in (solutions() | own).items():
        linecache.cache[f"cell {part}"] = 0, None, source.splitlines(True), f"cell {part}"
        exec(compile(source, f"cell {part}", "exec"), names)
    return kp.check_function(name, names[name])


def changed(name, old, new):
    assert old in solutions()[name]
    return solutions()[name].replace(old, new)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"), [(name, *row) for name in MISTAKES for row in MISTAKES[name]]
)
def test_a_mistake_is_refused_by_its_name(name, old, new, words):
    found = reply(name, **{name: changed(name, old, new)})
    assert not found.right and words in found.words
    assert reply(name).words == "Right."  # and it has spoilt nothing


@pytest.mark.parametrize(
    ("name", "source"), [(name, one) for name in OTHER_STYLES for one in OTHER_STYLES[name]]
)
def test_sound_answers_in_other_styles_pass_alone_and_in_the_whole_program(name, source):
    assert reply(name, **{name: source}).words == "Right."
    if name != "lines_of_sight":  # whose lists the solution's design does not take
        listed = changed("my_ppp", PAIRS, f"list({PAIRS})")
        assert reply("my_ppp", **{name: source, "my_ppp": listed}).words == "Right."


@pytest.mark.parametrize("ref", [1, 4])
def test_any_reference_will_do(ref):
    assert reply("my_ppp", my_ppp=changed("my_ppp", "ref=0", f"ref={ref}")).right


@pytest.mark.parametrize("part", [*list(MISTAKES)[:4], "run_filter"])
def test_the_whole_programs_check_names_the_part_at_fault(part):
    old, new, words = MISTAKES[part][0]
    found = reply("my_ppp", **{part: changed(part, old, new)})
    assert found.words.startswith(f"Not yet. The fault is in {part}. ") and words in found.words


def test_a_step_that_the_filter_calls_is_named():
    own = {"run_filter": OTHER_STYLES["run_filter"][1], "predict": changed("predict", " + Q", "")}
    assert "It calls predict, which is at fault. x is right" in reply("my_ppp", **own).words
    assert reply("my_ppp", predict=own["predict"]).right


@pytest.mark.parametrize("mistake", [MISTAKES["my_ppp"][0], MISTAKES["my_ppp"][-1], None])
def test_the_real_antenna_gets_copies_and_marks_a_program_that_has_not_passed(mistake, capsys):
    names = {"np": np, "kp": kp}
    own = solutions() | ({"my_ppp": changed("my_ppp", *mistake[:2])} if mistake else {})
    exec("import contextlib\n" + "\n".join(own.values()), names)
    for first_words in "recorded = kp", "def real_arguments", "found, whose":
        (source,) = [one for one in cells.sources("06") if one.startswith(first_words)]
        cells.run(source, names)
    said = capsys.readouterr().out
    assert ("HAS NOT PASSED" in said) == bool(mistake) and "it is 9 cm from" in said

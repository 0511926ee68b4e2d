"""A student's mistakes, as changes of the folded solutions, and what the check says of each."""

import ast
import functools
import linecache
import re

import numpy as np
import pytest
from scipy import linalg

import kepler_ppp as kp
from tests.helpers import cells

UP = "up = kp.local_axes(receiver_m)[2]"
BLOCKS = "[[shared, iono, none, each], [shared, -iono, cycles, none]]"
WEIGHTS = "np.linalg.inv(R + H @ P0 @ H.T)"
LOOP = "for z, H in epochs:\n        P = P + Q"
PAIRS = "zip(all_z[1:], all_H[1:] @ np.linalg.pinv(T))"
END = "return (rough_m + x[:3], np.sqrt(P.diagonal()[:3]))"
T = "transformation(satellites_m.shape[1], kp.wavelengths_m(bands), ref=0)"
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
        ("np.arcsin(-e @ up)", "np.radians(np.arcsin(-e @ up))", "in radians already"),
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
        ("cycles, none", "none, cycles", "column 5 + K + m K + k"),
        ("none, each]", "none, -each]", "column 5 + K + M K + m K + k"),
        ("[e, np.ones(K)", "[e[:, ::-1], np.ones(K)", "The position's columns have the right numbers in the wrong places"),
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
        ("    M = len", "    ref = ref or 1\n    M = len", "but not for 6 satellites on 3 bands with ref=0"),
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
        ("solve(H1.T @ weights @ H1,", "solve(H1.T @ weights @ H1 + 1e-7 * np.diag(np.diag(H1.T @ weights @ H1)),", "but not for the paper's"),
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
        (" + R", " + np.diag(np.diag(R))", "with a full R. x is wrong: only the diagonal of R"),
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
        ("T @ P @ T.T", "np.diag(np.diag(T @ P @ T.T))", "their joining is not"),
        ("run_filter(T @ x", "run_filter(0 * T @ x", "their joining is not"),
        ("np.linalg.pinv(T)", "T.T", "their joining is not"),
        ("T @ Q @ T.T", "0 * T @ T.T", "their joining is not"),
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
    return np.array(e), np.arctan2(up, np.hypot(east, north))"""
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
    "predict": ["predict = lambda x, P, Q, Phi: [Phi.dot(x), Q + Phi.dot(P).dot(Phi.T)]"],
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
START = """def start(z, H, R, prior_variance):
    fitted = np.isinf(prior_variance)
    P0, A = np.diag(np.where(fitted, 0, prior_variance)), H[:, fitted]
    C = R + H @ P0 @ H.T
    W, whiten = np.linalg.inv(C), np.linalg.inv(np.linalg.cholesky(C))
    K0 = np.zeros(H.T.shape)
    K0[fitted] = {}
    leak = np.eye(len(K0)) - K0 @ H
    return K0 @ z, K0 @ R @ K0.T + leak @ P0 @ leak.T"""
GAINS = [
    "np.linalg.inv(A.T @ W @ A) @ A.T @ W",
    "np.linalg.pinv(A.T @ W @ A) @ A.T @ W",
    "np.linalg.lstsq(whiten @ A, whiten, rcond=None)[0]",
    "np.linalg.pinv(whiten @ A) @ whiten",
    "linalg.cho_solve(linalg.cho_factor(A.T @ W @ A), A.T @ W)",
]
FILTER = """def run_filter(x, P, Q, R, epochs):
    inv, I = np.linalg.inv, np.eye(len(x))
    for z, H in epochs:
        P = P + Q
        {}
    return x, P"""
UPDATES = [
    "Y = inv(P); P = inv(Y + H.T @ inv(R) @ H); x = P @ (Y @ x + H.T @ inv(R) @ z)",
    "P = inv(inv(P) + H.T @ inv(R) @ H); x = x + P @ H.T @ inv(R) @ (z - H @ x)",
    "K = P @ H.T @ inv(H @ P @ H.T + R); x = x + K @ (z - H @ x); P = (I - K @ H) @ P",
    "K = P @ H.T @ np.linalg.pinv(H @ P @ H.T + R); x = x + K @ (z - H @ x); P = P - K @ H @ P",
    "S = H @ P @ H.T + R; K = P @ H.T @ inv(S); x = x + K @ (z - H @ x); P = P - K @ S @ K.T",
    "K = np.linalg.solve(H @ P @ H.T + R, H @ P).T; x = x + K @ (z - H @ x); P = P - K @ H @ P",
    "K = np.linalg.lstsq(H @ P @ H.T + R, H @ P, rcond=None)[0].T; x = x + K @ (z - H @ x); P = P - K @ H @ P",
    "K = P @ H.T @ inv(H @ P @ H.T + R); x = x + K @ (z - H @ x); P = (I - K @ H) @ P @ (I - K @ H).T + K @ R @ K.T",
    "K = linalg.cho_solve(linalg.cho_factor(H @ P @ H.T + R), H @ P).T; x = x + K @ (z - H @ x); P = P - K @ H @ P",
    "L = np.linalg.cholesky(H @ P @ H.T + R); W = inv(L) @ H @ P; x = x + W.T @ inv(L) @ (z - H @ x); P = P - W.T @ W",
    "for h, one, r in zip(H, z, np.diag(R)): k = P @ h / (h @ P @ h + r); x = x + k * (one - h @ x); P = P - np.outer(k, h @ P)",
]
OTHER_STYLES["start"] += [START.format(gain) for gain in GAINS]
OTHER_STYLES["run_filter"] += [FILTER.format(update) for update in UPDATES]
JOININGS = [
    ("ref=0", "ref=0"),
    ("ref=0", "ref=2"),
    ("ref=0", "ref=satellites_m.shape[1] - 1"),
    (T, "np.eye(len(x))"),  # the full state
    ("np.linalg.pinv(T)", "T.T @ np.linalg.inv(T @ T.T)"),
    (END, END.replace("return (", "return np.array([")[:-1] + "])"),
]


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
    names = {"np": np, "kp": kp, "linalg": linalg}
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
    listed = changed("my_ppp", PAIRS, f"list({PAIRS})")
    assert reply("my_ppp", **{name: source, "my_ppp": listed}).words == "Right."


@pytest.mark.parametrize(("seed", "count"), [(0, 18), pytest.param(1, 72, marks=pytest.mark.slow)])
def test_sound_parts_of_any_styles_pass_in_any_sound_joining(seed, count):
    rng = np.random.default_rng(seed)
    listed = changed("my_ppp", PAIRS, f"list({PAIRS})")
    for i in range(count):
        own = {name: rng.choice([solutions()[name], *some]) for name, some in OTHER_STYLES.items()}
        old, new = JOININGS[i % len(JOININGS)]
        assert old in listed
        own["my_ppp"] = listed.replace(old, new)
        assert reply("my_ppp", **own).words == "Right.", own


def test_the_joining_is_judged_against_the_readers_own_parts():
    """This start is within its tolerance, but moves the last position by many σ."""
    rounded = changed("start", "(K0 @ z,", "((K0 @ z).round(2 if len(z) > 10 else 9),")
    assert reply("my_ppp", start=rounded).words == "Right."
    with_the_librarys = changed("my_ppp", "start(", "kp.initialize(")
    assert reply("my_ppp", my_ppp=with_the_librarys).right
    assert not reply("my_ppp", start=rounded, my_ppp=with_the_librarys).right
    twice = changed("my_ppp", PAIRS, "zip(all_z, all_H @ np.linalg.pinv(T))")
    assert "used twice" in reply("my_ppp", start=rounded, my_ppp=twice).words


def test_a_part_that_fails_only_when_joined_is_named():
    picky = changed("run_filter", "    for z", "    assert len(x) in (4, 47)\n    for z")
    assert reply("run_filter", run_filter=picky).right
    assert "in a part. Your run_filter, in line 2" in reply("my_ppp", run_filter=picky).words


def wrapped(name, expression):
    """The solution, which returns this expression of what it has `found`."""
    inner = changed(name, f"def {name}(", "def inner(")
    return f"{inner}\ndef {name}(*given):\n    found = inner(*given)\n    return {expression}"


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # of np.matrix
@pytest.mark.parametrize("form", ["{}.tolist()", "np.matrix({})", "{}[..., None]"])
@pytest.mark.parametrize("name", [*list(MISTAKES)[:4], "run_filter", "predict", "update"])
def test_a_part_is_told_to_return_what_the_next_one_needs(name, form):
    is_one = name in ("design", "transformation")
    expression = form.format("found") if is_one else f"[{form.format('one')} for one in found]"
    found = reply(name, **{name: wrapped(name, expression)})
    assert not found.right
    assert ("must have the shape" if "None" in form else "Return a plain np.array") in found.words


def test_a_parts_form_is_blamed_only_if_the_whole_program_fails():
    listed = wrapped("lines_of_sight", "found[0], found[1].tolist()")
    assert reply("my_ppp", lines_of_sight=listed).words == "Right."
    listed = wrapped("transformation", "found.tolist()")
    assert "in transformation. T has the type list" in reply("my_ppp", transformation=listed).words


@pytest.mark.parametrize(
    "form", ["np.array(found)", "[list(one) for one in found]", "[one[:, None] for one in found]"]
)
@pytest.mark.parametrize("name", ["second_order", "my_ppp"])
def test_a_last_pair_may_be_one_array_lists_or_columns(name, form):
    assert reply(name, **{name: wrapped(name, form)}).words == "Right."


def test_an_answer_that_holds_no_numbers_is_told_what_to_return():
    found = reply("second_order", second_order=wrapped("second_order", "'far', 'near'"))
    assert not found.right
    assert "Return an array of numbers" in found.words


def test_check_takes_a_pair_as_one_array_and_marks_its_hint():
    assert kp.check(np.array([1.0, 2.0]), (1, 2), "Add.").right
    assert kp.check(np.eye(2), (np.array([1, 0]), np.array([0, 1])), "Add.").right
    assert kp.check((1, 2), np.array([1, 2]), "Add.").right
    assert kp.check(np.array([1, 3]), (1, 2), "Add.").words == "Not yet. Hint: Add."
    assert kp.check(3, 2, "Add.", mistakes={3: "One too many."}).words == "Not yet. One too many."


@pytest.mark.parametrize("name", MISTAKES)
def test_an_answer_that_equals_no_known_mistake_gets_only_a_hint(name):
    is_one = name in ("design", "transformation")
    expression = "1.3 * found + 0.1" if is_one else "1.3 * found[0] + 0.1, found[1]"
    words = reply(name, **{name: wrapped(name, expression)}).words
    assert ". Hint: " in words and "is wrong: " not in words


def test_a_failure_on_a_later_problem_names_no_cause_of_its_own():
    for_4 = changed("predict", "Phi @ x", "Phi @ x + (len(x) > 2)")
    assert reply("predict", predict=for_4).words.startswith(
        "Not yet. It is right for 2 states, but not for 4 states. x is wrong. Hint: "
    )


@pytest.mark.parametrize("instead", ["print", "return print", ""])
@pytest.mark.parametrize("name", ["design", "predict", "my_ppp"])
def test_a_missing_return_is_not_taken_for_an_untouched_cell(name, instead):
    before, returned = solutions()[name].rsplit("return ", 1)
    words = reply(name, **{name: f"{before}{instead}({returned})"}).words
    assert f"{name} returns None, not " in words and "print only shows" in words


@pytest.mark.parametrize("number", ["01", "02", "03", "04", "05", "06", "15", "A"])
def test_an_untouched_cell_has_no_answer_yet(number):
    nodes = [node for one in cells.sources(number, "exercise") for node in ast.parse(one).body]
    stubs = [node for node in nodes if getattr(node, "name", "") in MISTAKES]
    assert stubs
    for stub in stubs:
        assert reply(stub.name, **{stub.name: ast.unparse(stub)}).words.startswith("No answer yet")


def test_half_an_answer_is_judged():
    half = changed("predict", "Phi @ P @ Phi.T + Q", "None")
    assert "x is right. P is still None" in reply("predict", predict=half).words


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

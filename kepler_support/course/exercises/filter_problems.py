"""The problems for the filter's steps, its start, its loop and the whole program."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

import kepler_ppp as kp
from kepler_support.core.constants import Array
from kepler_support.course.exercises.matrix_problems import scenarios, sizes
from kepler_support.course.exercises.problems import Problem, Value

Epochs = Sequence[tuple[Array, Array]]
_ROUGH_OFF_M = np.array([7.0, -9.0, 6.0])
_ROUNDING = 0.02  # in σ: what sound ways to compute the paper's states may differ by


def _covariance(rng: np.random.Generator, size: int) -> Array:
    root = rng.normal(size=(size, size + 2))
    return np.asarray(root @ root.T)


def _noise(rng: np.random.Generator, size: int) -> Array:
    return np.diag(rng.uniform(1.5, 4, size))


def predict() -> Iterator[Problem]:
    rng = np.random.default_rng(1)
    for n in 2, 4:
        x, Phi = rng.normal(size=n), rng.normal(size=(n, n))
        P, Q = _covariance(rng, n), np.abs(_covariance(rng, n))
        new_x, new_P = kp.predict(x, P, Q, Phi)
        moved = new_P - Q
        of_x = {"it has not moved. Φ acts on it.": x, "Φ is transposed.": Phi.T @ x}
        of_P = {
            "Q is missing.": moved,
            "Q is a covariance already, so do not square it.": moved + Q**2,
            "Q is a covariance already, so do not multiply it by itself.": moved + Q @ Q,
            "variances add, so take no root of Q.": moved + np.sqrt(Q),
            "Q is subtracted. The variance grows.": moved - Q,
            "only the diagonal of Q is added.": moved + np.diag(Q.diagonal()),
            "Q is added before Φ acts, and comes after it.": Phi @ (P + Q) @ Phi.T,
            "Φ does not act on it.": P + Q,
            "Φ acts on one side only.": Phi @ P + Q,
            "the Φ on the right is not transposed.": Phi @ P @ Phi + Q,
            "the transposed Φ is on the left, and belongs on the right.": Phi.T @ P @ Phi + Q,
            "* multiplies entry by entry. The matrix product is @.": Phi * P * Phi.T + Q,
        }
        values = (
            Value("x", new_x, "Φ acts on it once, by the matrix product @.", of_x),
            Value("P", new_P, "Φ acts on both sides, transposed on the right. Then add Q.", of_P),
        )
        yield Problem(f"{n} states", {"x": x, "P": P, "Q": Q, "Phi": Phi}, values)


def update() -> Iterator[Problem]:
    rng = np.random.default_rng(2)
    for n, m, kind in (3, 2, "diagonal"), (4, 5, "full"):
        x, z, H = rng.normal(size=n), rng.normal(size=m), rng.normal(size=(m, n))
        P, R = _covariance(rng, n), _covariance(rng, m) if kind == "full" else _noise(rng, m)
        whiten = np.linalg.inv(np.linalg.cholesky(R))  # kp.update takes only a diagonal R
        new_x, new_P, *_ = kp.update(x, P, whiten @ z, whiten @ H, 1.0)
        K, S = new_P @ H.T @ np.linalg.inv(R), H @ P @ H.T + R
        other_S = {
            "R is missing from S.": S - R,
            "R is a covariance already, so do not square it.": S - R + R**2,
            "variances add, so take no root of R.": S - R + np.sqrt(np.abs(R)),
            "only the diagonal of R is used. Add all of R.": S - R + np.diag(R.diagonal()),
            "only the diagonal of S is used. Invert the whole matrix.": np.diag(S.diagonal()),
        }
        gains = {words: P @ H.T @ np.linalg.pinv(one) for words, one in other_S.items()}
        gains["1 / S divides entry by entry. Use np.linalg.inv(S)."] = P @ H.T @ (1 / S)
        gains["S is not inverted."] = P @ H.T @ S
        of_x = {words: x + gain @ (z - H @ x) for words, gain in gains.items()} | {
            "it has not moved.": x,
            "the gain acts on z, and should on the innovation z - Hx.": x + K @ z,
            "the innovation has the wrong sign. It is z - Hx.": 2 * x - new_x,
            "that is only the correction. Add it to x.": new_x - x,
        }
        of_P = {
            "it has not changed. A measurement shrinks it.": P,
            "K H P is added. A measurement shrinks it.": 2 * P - new_P,
            "that is K H P, which is to be taken from P.": P - new_P,
            "K H is subtracted, and lacks its P.": P - K @ H,
        }
        values = (
            Value("x", new_x, "It moves by K (z - Hx), with K = P Hᵀ S⁻¹.", of_x),
            Value("P", new_P, "Take K H P from it.", of_P),
        )
        given = {"x": x, "P": P, "z": z, "H": H, "R": R}
        yield Problem(f"{n} states and {m} measurements with a {kind} R", given, values)


def step_back() -> Iterator[Problem]:
    """Problems whose answer is an update of the earlier state with the later measurement."""
    rng = np.random.default_rng(3)
    for n in 2, 3:
        x, z, Phi, row = rng.normal(size=n), [3.0], rng.normal(size=(n, n)), rng.normal(size=(1, n))
        P, Q = _covariance(rng, n), _covariance(rng, n)
        x_s, P_s, *_ = kp.update(*kp.predict(x, P, Q, Phi), z, row, 0.7)
        new_x, new_P, *_ = kp.update(x, P, z, row @ Phi, 0.7 + row @ Q @ row.T)
        of_x = {"its correction has the wrong sign.": 2 * x - new_x, "it has not moved.": x}
        of_P = {"its correction has the wrong sign.": 2 * P - new_P, "it has not changed.": P}
        values = (
            Value("x", new_x, "J is P Φᵀ times the inverse of P_p, and acts on x_s - x_p.", of_x),
            Value("P", new_P, "J acts on both sides of P_s - P_p, transposed on the right.", of_P),
        )
        given = {"x": x, "P": P, "x_s": x_s, "P_s": P_s, "Q": Q, "Phi": Phi}
        yield Problem(f"{n} states", given, values)


def start() -> Iterator[Problem]:
    rng = np.random.default_rng(4)
    for m, fitted, held in (6, 2, 3), (9, 4, 2):
        z, H, R = rng.normal(size=m), rng.normal(size=(m, fitted + held)), _noise(rng, m)
        prior_variance = np.append(np.full(fitted, np.inf), rng.uniform(2, 5, held))
        x, P = kp.initialize(z, H, R, prior_variance)
        P0 = np.diag(np.where(np.isinf(prior_variance), 0, prior_variance))
        C, H1 = R + H @ P0 @ H.T, H[:, :fitted]
        other_weights = {
            "it uses the diagonal of C alone. Invert all of C.": np.diag(1 / C.diagonal()),
            "the weights know only the noise. C has the multipath too.": np.linalg.inv(R),
            "the fit has no weights. They are the inverse of C.": np.eye(m),
            "C serves as the weights. They are its inverse.": C,
        }
        of_x = {
            words: np.append(np.linalg.solve(H1.T @ W @ H1, H1.T @ W @ z), np.zeros(held))
            for words, W in other_weights.items()
        }
        K0 = np.transpose([kp.initialize(one, H, R, prior_variance)[0] for one in np.eye(m)])
        of_noise, is_fitted = K0 @ R @ K0.T, np.isinf(prior_variance)
        of_P = {
            "it has only the noise's part, and lacks the multipath's.": of_noise,
            "it has only the multipath's part, and lacks the noise's.": P - of_noise,
            "P0 is added as it is. It passes through I - K0 H, on both sides.": of_noise + P0,
            "it lacks the cross terms with the multipath.": P * (is_fitted[:, None] == is_fitted),
            "it lacks the rows and columns of the multipath.": K0 @ C @ K0.T,
        }
        values = [
            Value("x", x, "It is K0 z, with the inverse of C = R + H P0 Hᵀ as weights.", of_x),
            Value("P", P, "It has two parts: see line 2 of the list.", of_P),
        ]
        given = {"z": z, "H": H, "R": R, "prior_variance": prior_variance}
        yield Problem(f"{m} measurements of {fitted + held} states", given, values)

    whole, all_H, _ = _whole_problem(scenarios()[0])
    z, H, R, prior_variance = whole["all_z"][0], all_H[0], whole["R"], whole["prior_variance"]
    hint = "Its weights span many powers of ten, so a cut-off or a small added number does harm."
    values = _up_to_rounding(*kp.initialize(z, H, R, prior_variance), hint)
    given = {"z": z, "H": H, "R": R, "prior_variance": prior_variance}
    yield Problem(f"the paper's {len(prior_variance)} states", given, values)


def _filtered(x: Array, P: Array, Q: Array, R: Array, epochs: Epochs) -> tuple[Array, Array]:
    for z, H in epochs:
        x, P, *_ = kp.update(*kp.predict(x, P, Q), z, H, R)
    return x, P


def run_filter() -> Iterator[Problem]:
    rng = np.random.default_rng(5)
    x, P = rng.normal(size=4), _covariance(rng, 4)
    Q, R = np.abs(_covariance(rng, 4)), _noise(rng, 3)
    epochs = [(rng.normal(size=3), rng.normal(size=(3, 4))) for _ in range(3)]
    over = partial(_filtered, x, P, Q, R)
    right, late = over(epochs), _filtered(x, P - Q, Q, R, epochs)
    mistakes = {
        "it is still the first. Return the last.": (x, P),
        "Q is never added. Predict before each update.": _filtered(x, P, 0 * Q, R, epochs),
        "Q is added only once. Predict before each update.": _filtered(x, P + Q, 0 * Q, R, epochs),
        "you predict after each update, and should before.": late,
        "only the diagonal of Q is added.": _filtered(x, P, np.diag(Q.diagonal()), R, epochs),
        "Q is a covariance already, so do not square it.": _filtered(x, P, Q**2, R, epochs),
        "R is a covariance already, so do not square it.": _filtered(x, P, Q, R**2, epochs),
        "only the first epoch is used. Hint: Is the return inside the loop?": over(epochs[:1]),
        "each epoch starts from the first x and P. Carry them on.": over(epochs[-1:]),
        "the first of the epochs is left out. Use them all.": over(epochs[1:]),
        "the last of the epochs is left out. Use them all.": over(epochs[:-1]),
        "Q is added once more at the end.": (right[0], right[1] + Q),
    }
    unshrunk = x
    for i, (z, H) in enumerate(epochs, 1):
        unshrunk = kp.update(unshrunk, P + i * Q, z, H, R)[0]
    mistakes["P is not updated, or not carried to the next epoch."] = unshrunk, P
    hint = "At each epoch add Q to P, then update both x and P, and carry both on."
    values = [
        Value(name, right[i], hint, {words: pair[i] for words, pair in mistakes.items()})
        for i, name in enumerate("xP")
    ]
    yield Problem("4 states", {"x": x, "P": P, "Q": Q, "R": R, "epochs": epochs}, values)

    given, all_H, _ = _whole_problem(scenarios()[0])
    Q, R, all_z = given["Q"], given["R"], given["all_z"]
    x, P = kp.initialize(all_z[0], all_H[0], R, given["prior_variance"])
    epochs = list(zip(all_z[1:], all_H[1:], strict=True))
    hint = "Rounding can spoil P. To keep it symmetric, end each update with P = (P + P.T) / 2."
    values = _up_to_rounding(*_filtered(x, P, Q, R, epochs), hint)
    given = {"x": x, "P": P, "Q": Q, "R": R, "epochs": epochs}
    yield Problem(f"the paper's {len(x)} states", given, values)


def _up_to_rounding(x: Array, P: Array, hint: str) -> list[Value]:
    """An estimate of the paper's states, whose tolerance is a share of its σ."""
    sigma = np.sqrt(P.diagonal())
    return [
        Value("x", x, hint, tolerance=_ROUNDING * sigma),
        Value("P", P, hint, tolerance=_ROUNDING * np.outer(sigma, sigma)),
    ]


@cache
def _whole_problem(scenario: kp.Scenario) -> tuple[dict[str, Any], Array, str]:
    """The arguments of `my_ppp`, each epoch's H, and the problem's sizes in words."""
    run = kp.simulate(scenario)
    rough_m = (kp.solve(run[:1]).position_m[0] + _ROUGH_OFF_M).round()
    corrected, layout = kp.precorrect(run, rough_m), kp.state_layout(run)
    all_H = kp.design_matrix(corrected.geometry, layout)
    all_z = layout.stack(corrected, slice(None)) - all_H[..., :3] @ rough_m
    # Rounding grows with the states, so take whole metres off the ambiguities and the clock.
    codes, phases = np.split(all_z, 2, axis=1)
    all_z = np.hstack([codes, phases - (phases[0] - codes[0]).round()]) - codes[:, :1].round()
    given = {
        "all_z": all_z,
        "satellites_m": corrected.geometry.satellite_m,
        "rough_m": rough_m,
        "bands": run.bands,
        "Q": kp.process_model(layout, scenario.interval_s)[1],
        "R": np.diag(layout.noise_variance(corrected.geometry[0].elevation_rad)),
        "prior_variance": layout.prior_variance,
    }
    return given, all_H, sizes(run)


def my_ppp(scenario: kp.Scenario, parts: Mapping[str, Callable[..., Any]]) -> Problem:
    """The problem whose answers come from the reader's `parts`, so that their rounding cancels.

    The library stands in for a missing part. It works in the full state, as T changes no position.
    """
    given, all_H, words = _whole_problem(scenario)
    all_z, satellites_m, rough_m, bands, Q, R, prior_variance = copy.deepcopy(given).values()
    if {"lines_of_sight", "design"} <= parts.keys():
        sights = (parts["lines_of_sight"](rough_m, now_m) for now_m in satellites_m)
        all_H = np.array([parts["design"](*sight, bands) for sight in sights])
    start: Callable[..., Any] = parts.get("start", kp.initialize)
    first_x, first_P = start(all_z[0], all_H[0], R, prior_variance)

    def found(z: Array, H: Array) -> tuple[Array, Array]:
        """The position and its σ after these epochs."""
        epochs = list(zip(z, H, strict=True))
        x, P = parts.get("run_filter", _filtered)(first_x, first_P, Q, R, epochs)
        return rough_m + x[:3], np.sqrt(P.diagonal()[:3])

    position_m, sigma_m = found(all_z[1:], all_H[1:])
    pairing = "Pair all_z[i] with the H of satellites_m[i]."
    first_H = np.broadcast_to(all_H[0], all_H.shape)
    first = rough_m + first_x[:3], np.sqrt(first_P.diagonal()[:3])
    both = {
        f"H is one epoch late. {pairing}": found(all_z[1:], all_H[:-1]),
        f"H is one epoch early. {pairing}": found(all_z[:-1], all_H[1:]),
        "one H serves all epochs. Build it anew for each.": found(all_z[1:], first_H[1:]),
        "the first epoch is used twice. Filter all_z[1:].": found(all_z, all_H),
        "it is the start's. Return what the filter ends with.": first,
    }
    of_position = {words: pair[0] for words, pair in both.items()} | {
        "that is x[:3] alone. Add rough_m to it.": position_m - rough_m,
        "x[:3] is subtracted from rough_m. Add it.": 2 * rough_m - position_m,
        "that is rough_m. Add x[:3] to it.": rough_m,
    }
    of_sigma = {words: pair[1] for words, pair in both.items()}
    of_sigma["those are the variances. Take their roots."] = sigma_m**2
    position_hint = "The filter takes T x, T P Tᵀ, T Q Tᵀ, and each later z with its H pinv(T)."
    sigma_hint = "It is the root of P's first three diagonal entries."
    values = (
        Value("the position", position_m, position_hint, of_position, _ROUNDING * sigma_m.max()),
        Value("the σ", sigma_m, sigma_hint, of_sigma, 0.003 * sigma_m),
    )
    return Problem(words, given, values)

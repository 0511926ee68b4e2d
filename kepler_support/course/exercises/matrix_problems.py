"""The problems for the geometry, H and T."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import kepler_ppp as kp
from kepler_support.core.constants import Array
from kepler_support.course.exercises.problems import Problem, Value, how_off
from kepler_support.filter.layout import Layout
from kepler_support.models.frames import length, unit

_COLUMNS = {
    "position": ("The position's", "Each row holds its satellite's e."),
    "clock": ("The clock's", "The clock enters every measurement with a 1."),
    "tropo": ("The troposphere's", "Each row holds its satellite's `tropo`."),
    "iono": ("The ionosphere's", "Column 5 + k holds q² · slant: + on codes, - on phases."),
    "ambiguity": (
        "The ambiguities'",
        "The phase of satellite k on band m has its wavelength in column 5 + K + m K + k.",
    ),
    "multipath": (
        "The multipath's",
        "The code of satellite k on band m has a 1 in column 5 + K + M K + m K + k.",
    ),
}


def scenarios() -> tuple[kp.Scenario, kp.Scenario]:
    """Two cases that differ in place, satellites, bands and times. No satellite rises or sets."""
    return (
        kp.Scenario(start_s=7200, duration_s=120, interval_s=2),
        kp.Scenario(
            latitude_deg=-31.7, longitude_deg=116.3, start_s=21_000, duration_s=600, interval_s=30,
            bands=("E1", "E5a"), code_noise_m=(0.2, 0.1), elevation_mask_deg=14, multipath_m=0.6,
        ),
    )  # fmt: skip


def sizes(measurements: kp.Measurements) -> str:
    return f"{len(measurements.satellites)} satellites on {len(measurements.bands)} bands"


def lines_of_sight() -> Iterator[Problem]:
    for scenario, count in zip(scenarios(), (24, 7), strict=True):
        sky = kp.sky(scenario)
        receiver_m, satellite_m = sky.receiver_m[0], sky.satellite_m[0, :count]
        e, elevation_rad = unit(receiver_m - satellite_m), np.radians(sky.elevation_deg[0, :count])
        sight_m = receiver_m - satellite_m
        of_e = {
            "it points the wrong way. It runs from the satellite to the receiver.": -e,
            "its rows are not unit vectors. Divide each by its length.": sight_m,
            "you divide by the length of the whole array. Each row has its own: axis=1.": (
                sight_m / np.linalg.norm(sight_m)
            ),
            "you divide by the lengths of the columns. Each row has its own: axis=1.": (
                sight_m / length(sight_m.T)
            ),
            "it is in east, north and up. Keep it in X, Y and Z.": e @ kp.local_axes(receiver_m).T,
        }
        of_elevation = {
            "it is in degrees. Return radians.": np.degrees(elevation_rad),
            "it was in radians already. Do not convert it.": np.radians(elevation_rad),
            "that is its sine. Take np.arcsin.": np.sin(elevation_rad),
            "that is the angle from the zenith. Take arcsin, and not arccos.": (
                np.pi / 2 - elevation_rad
            ),
            "the Earth is flattened, so up is not along the position. Use kp.local_axes.": (
                np.arcsin(-e @ unit(receiver_m))
            ),
            "Z is up only at the pole. Use kp.local_axes(receiver_m)[2].": np.arcsin(-e[:, 2]),
        }
        values = (
            Value("e", e, "Subtract the satellites from the receiver, and scale each row.", of_e),
            Value("the elevation", elevation_rad, "Its sine is the up part of -e.", of_elevation),
        )
        given = {"receiver_m": receiver_m, "satellite_m": satellite_m}
        yield Problem(f"{count} satellites seen from {scenario.latitude_deg:.0f}°", given, values)


def design() -> Iterator[Problem]:
    for scenario in scenarios():
        first = kp.simulate(scenario)[:1]
        sight, layout = kp.precorrect(first).geometry[0], kp.state_layout(first)
        H = kp.design_matrix(sight, layout)
        swapped = {"the phases' rows stand first. The codes' do.": np.roll(H, len(H) // 2, axis=0)}
        hint = "It has a row for each code and each phase, and 5 + K + 2 M K columns."
        value = Value("H", H, hint, swapped, 1e-4, partial(_fault_of_H, H, layout))
        given = {"e": sight.direction, "elevation_rad": sight.elevation_rad, "bands": first.bands}
        yield Problem(sizes(first), given, [value])


def _fault_of_H(H: Array, layout: Layout, given: Array) -> str:
    """Which blocks of the `given` matrix differ from H, and how."""
    halves = dict(zip(("codes", "phases"), np.split(np.arange(len(H)), 2), strict=True))
    position, right_position = given[:, :3], H[:, :3]
    is_permuted = np.allclose(np.sort(position, axis=0), np.sort(right_position, axis=0), 0, 1e-4)
    if is_permuted and not np.allclose(position, right_position, 0, 1e-4):
        return (
            "H's rows are in another order. All codes come first, band by band: satellite k on"
            " band m has the row m K + k. Its phase is M K rows further down."
        )
    faults = []
    for kind, (whose, rule) in _COLUMNS.items():
        columns = layout.indices(kind)
        wrong = [
            name
            for name, rows in halves.items()
            if not np.allclose(given[rows][:, columns], H[rows][:, columns], 0, 1e-4)
        ]
        if wrong:
            block = np.ix_(np.concatenate([halves[name] for name in wrong]), columns)
            where = f" in the {wrong[0]}' rows" if len(wrong) == 1 else ""
            noun = "columns" if len(columns) > 1 else "column"
            how = how_off(given[block], H[block], len(columns) > 1)
            faults.append(f"{whose} {noun} {how}{where}. Hint: {rule}")
    return " ".join(faults[:2]) + (" The rest of H is right." if len(faults) < 3 else "")


def transformation() -> Iterator[Problem]:
    paper, other = scenarios()
    for scenario, ref in (paper, 2), (other, 4), (paper, 0):
        first = kp.simulate(scenario)[:1]
        layout = kp.state_layout(first, first.satellites[ref])
        T, wavelengths_m = kp.transformation(layout), kp.wavelengths_m(first.bands)
        hint = (
            "Its rows are 3 of the position, M band clocks, 1 + K of the air, M (K - 1) of ΔN, as"
            " the reference has none, and M K of the multipath."
        )
        value = Value("T", T, hint, tolerance=1e-6, explain=partial(_fault_of_T, T, layout))
        given = {"K": len(first.satellites), "wavelengths_m": wavelengths_m, "ref": ref}
        yield Problem(f"{sizes(first)} with ref={ref}", given, [value])


def _fault_of_T(T: Array, layout: Layout, given: Array) -> str:
    """Which blocks of rows of the `given` matrix differ from T, and how."""
    if sorted(given.round(6).tolist()) == sorted(T.round(6).tolist()):
        return (
            "T has the right rows in another order: the position, the band clocks, the air, ΔN and"
            " the multipath, the last two band by band."
        )
    (K, M), reference = layout["ambiguity"].shape, layout.band_clocks
    blocks = {
        "The position's": (3, "They are copied."),
        "The band clocks'": (M, "Each is the clock + λ N[m, ref]."),
        "The troposphere's and ionosphere's": (1 + K, "They are copied."),
        "The ΔN": (M * (K - 1), "Each is N[m, k] - N[m, ref], for every k but ref."),
        "The multipath": (M * K, "Each is multipath[m, k] - λ N[m, ref], the reference's too."),
    }
    edges = np.cumsum([count for count, _ in blocks.values()])[:-1]
    faults = []
    pairs = zip(np.split(given, edges), np.split(T, edges), strict=True)
    for (whose, (_, rule)), (yours, right) in zip(blocks.items(), pairs, strict=True):
        if np.allclose(yours, right, 0, 1e-6):
            continue
        how = how_off(yours, right, True)
        shift, right_shift = yours[:, reference], right[:, reference]
        if np.allclose(np.delete(yours - right, reference, axis=1), 0, 0, 1e-6):
            if not shift.any():
                how = "lack their shift"
            elif np.allclose(shift, -right_shift):
                how = "have a shift of the wrong sign"
            elif np.allclose(shift, np.sign(right_shift)):
                how = "lack the wavelength in their shift"
        faults.append(f"{whose} rows {how}. Hint: {rule}")
    return " ".join(faults[:2]) + (" The rest of T is right." if len(faults) < 3 else "")


def second_order() -> Iterator[Problem]:
    for megahertz in [1278.75, 2492.028, 1176.45], [1575.42, 1191.795]:
        frequency_hz = 1e6 * np.array(megahertz)
        ratio = 1575.42e6 / frequency_hz
        values = []
        for name, factor, hint in (
            ("the code's entry", 2, "The code is delayed twice as much as the phase advances."),
            ("the phase's entry", -1, "An advance makes the phase shorter."),
        ):
            mistakes = {
                "that is the square of the ratio, and this effect has its cube.": factor * ratio**2,
                "the ratio is upside down. A lower frequency feels more.": factor / ratio**3,
            }
            values.append(Value(name, factor * ratio**3, hint, mistakes, 0.01))
        yield Problem(f"{len(megahertz)} frequencies", {"frequency_hz": frequency_hz}, values)

"""Writes a simulated run as the files that a receiver and an analysis centre would deliver."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kepler_support.core import checks, files
from kepler_support.core.constants import BANDS, NOMINAL_TROPO_M, Array, group_delay_factors
from kepler_support.formats import product_writer, rinex_writer
from kepler_support.models.frames import length
from kepler_support.models.orbits import POLYNOMIAL_NODES
from kepler_support.models.signal_path import KnownTerms, known_terms
from kepler_support.receiver.loading import defaults
from kepler_support.records.levels import SHELLS
from kepler_support.records.measurements import Measurements, block_slices

_ROUNDING_M = 0.001  # of the files' numbers
_LOWEST_RADIUS_M = 8e6  # lower orbits bend too fast for a position every five minutes


def write_files(measurements: Measurements, folder: files.FilePath) -> dict[str, Any]:
    """Write simulated `measurements` into a `folder`, as RINEX, SP3, clocks, ANTEX and biases.

    Returns the arguments of `load` as a dict. Its `assume` holds the scenario's noise levels, for
    which the files have no place. A navigation file, `simulated.nav`, serves other software.
    """
    checks.instance("measurements", measurements, Measurements)
    truth = measurements.truth
    if truth is None or truth.clock_m is None:
        raise ValueError("write_files takes the result of simulate")
    systems = "".join(dict.fromkeys(name[0] for name in measurements.satellites))
    _check_expressible(measurements, systems)
    recorded = _as_recorded(measurements)
    products = recorded.products

    def grid(step_s: float, margin: int) -> Array:
        first, last = measurements.gps_s[[0, -1]] // step_s
        return step_s * np.arange(first - margin, last + margin + 2)

    orbit_s = grid(300, 12)
    if np.isfinite(products.orbits.states(orbit_s)[0]).any(axis=(1, 2)).sum() < POLYNOMIAL_NODES:
        raise ValueError("orbits: they span under 45 minutes, too little for an SP3 file")
    contents = {
        "observations": ("obs", rinex_writer.observation_lines(recorded, truth.position_m[0])),
        "orbits": ("sp3", product_writer.sp3_lines(products, orbit_s)),
        "clocks": ("clk", rinex_writer.clock_lines(products, grid(30, 2))),
        "antennas": ("atx", product_writer.antex_lines(products)),
        "biases": ("bia", product_writer.bias_lines(products, orbit_s[0], orbit_s[-1])),
        "navigation": ("nav", rinex_writer.navigation_lines(products, grid(3600, 0))),
    }
    with files.replacing(Path(folder)) as draft:
        for suffix, lines in contents.values():
            with open(draft / f"simulated.{suffix}", "w", encoding="ascii", newline="\n") as file:
                file.writelines(f"{line}\n" for line in lines)
        paths = {
            kind: draft.parent / f"simulated.{suffix}" for kind, (suffix, _) in contents.items()
        }
    del paths["navigation"]
    assume = vars(measurements.tuning) | {"screen": True}
    for name in ("code_noise_m", "phase_noise_m"):
        assume[name] = np.maximum(assume[name], _ROUNDING_M).tolist()
    return paths | {"system": systems, "bands": assume.pop("bands"), "assume": assume}


def _check_expressible(measurements: Measurements, systems: str) -> None:
    names, bands = measurements.satellites, measurements.bands
    for band in bands:
        if not isinstance(band, str):
            raise ValueError(f"bands: RINEX has no name for {band:g} MHz, so no file can hold it")
    if {BANDS[band].system for band in bands} != set(systems):
        raise ValueError(f"bands: a file cannot hold {bands} of {' and '.join(systems)} satellites")
    if np.isfinite(measurements.tuning.iono_prior_m):
        raise ValueError("iono_prior_m: the files have no place for a network's corrections")
    for name, level in vars(measurements.tuning).items():
        if isinstance(level, Mapping) and SHELLS in level and measurements.products.in_shell.any():
            raise ValueError(f"{name}: the files cannot tell a shell's satellites from the others")
    if len(names) > product_writer.MOST_SATELLITES or max(map(len, names)) > 3:
        raise ValueError(
            f"walker and shells: files hold at most {product_writer.MOST_SATELLITES} satellites,"
            " with numbers up to 99 in each system"
        )
    lowest_m = np.nanmin(length(measurements.products.orbits.states(measurements.gps_s[:1])[0]))
    if lowest_m < _LOWEST_RADIUS_M:
        raise ValueError(
            f"semi_major_axis_m and shells: a satellite flies at a radius of {lowest_m / 1000:,.0f}"
            f" km, and the files of navigation satellites hold none below"
            f" {_LOWEST_RADIUS_M / 1000:,.0f} km"
        )


def _path_m(known: KnownTerms, zenith_m: Array) -> Array:
    """The terms that depend on the exact time of reception, or on the troposphere's model."""
    tropo = known.hydrostatic + (known.geometry.tropo_mapping * zenith_m[:, None])[..., None]
    return np.asarray(known.distance + known.travel_time + known.earth_rotation + tropo)


def _as_recorded(simulated: Measurements) -> Measurements:
    """Adopt three conventions of real files.

    Time tags are readings of the receiver's clock. The troposphere is a standard atmosphere under
    Niell's mapping, plus the simulated changes. The clocks refer to an ionosphere-free pair of
    codes, so the code biases take the shape and size that `load` expects.
    """
    old, truth = simulated.products, simulated.truth
    assert truth is not None and truth.clock_m is not None and truth.tropo_m is not None
    sizes_m = [defaults.code_bias_sigma_m(b, f"C{rinex_writer.signal(b)}") for b in old.bands]
    bias_m = old.biases.code_m * sizes_m + old.biases.code_m[..., :1] * group_delay_factors(
        old.bands
    )
    new = replace(old, niell=True, biases=replace(old.biases, code_m=bias_m))
    has_prior = np.isfinite(simulated.tuning.tropo_prior_m)
    standard_m = NOMINAL_TROPO_M if has_prior else truth.tropo_m[0]
    change_m = np.empty((*simulated.code_m.shape[:2], 1))
    for part in block_slices(len(simulated)):
        place = simulated.gps_s[part], truth.position_m[part]
        clock_m, zenith_m = truth.clock_m[part], truth.tropo_m[part].astype(float)
        change_m[part] = _path_m(known_terms(new, *place, clock_m), zenith_m - standard_m)
        change_m[part] -= _path_m(known_terms(old, *place, 0 * clock_m), zenith_m)
    code_m = simulated.code_m + change_m + (old.biases.code_m - bias_m)
    return replace(simulated, code_m=code_m, phase_m=simulated.phase_m + change_m, products=new)

"""`load`: from a receiver's files and the day's products to `Measurements`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kepler_support import checks, execution
from kepler_support.constants import LIGHT_SPEED_M_S, SYSTEMS, Array
from kepler_support.files import FilePath
from kepler_support.formats import text
from kepler_support.formats.bias_sinex import Bias, read_biases
from kepler_support.formats.clocks import read_clocks
from kepler_support.formats.observations import read_observations
from kepler_support.formats.sp3 import Sp3, read_sp3
from kepler_support.measurements import Measurements, Truth
from kepler_support.models import frames, timescale
from kepler_support.models.code_position import fill_gaps
from kepler_support.models.orbits import POLYNOMIAL_NODES, TabulatedOrbits
from kepler_support.models.products import Products
from kepler_support.models.tables import Series, join_by_satellite, sampling_s
from kepler_support.real import cleaning, defaults
from kepler_support.real.biases import tabulate
from kepler_support.real.calibration import calibrate
from kepler_support.real.signals import Signals, check_bands, gather

Paths: TypeAlias = FilePath | Iterable[FilePath] | None


def load(
    observations: Paths,
    orbits: Paths,
    clocks: Paths = None,
    antennas: Paths = None,
    biases: Paths = None,
    system: str = "E",
    bands: Sequence[str] | None = None,
    *,
    known_position_m: ArrayLike | None = None,
    elevation_mask_deg: float = defaults.ELEVATION_MASK_DEG,
    assume: Mapping[str, Any] | None = None,
) -> Measurements:
    """Read real measurements for `solve`. Each kind of file is one path or several.

    observations, orbits, clocks, antennas, biases: RINEX, SP3, RINEX clock, ANTEX, Bias-SINEX.
    system: "E" for Galileo or "G" for GPS. bands: two or more; by default all that are there.
    known_position_m: the marker in ECEF. It gives the solution its errors, and does not steer it.
    assume: noise levels to replace the defaults for real receivers, as in `solve`.

    Whatever is left out or guessed is a `DataWarning`, and is kept in the result's `notes`.
    """
    checks.choice("system", system, SYSTEMS)
    bands = check_bands(bands, system)
    mask_deg = checks.number("elevation_mask_deg", elevation_mask_deg, 0, 90)
    marker_m = _known_position(known_position_m)
    obs_paths, orbit_paths = _paths("observations", observations, 1), _paths("orbits", orbits, 1)
    clock_paths, antenna_paths = _paths("clocks", clocks), _paths("antennas", antennas)
    bias_paths = _paths("biases", biases)

    with text.collected_warnings() as notes, execution.one_thread():
        sp3 = [read_sp3(path, system) for path in orbit_paths]
        positions = join_by_satellite(file.positions_m for file in sp3)
        offsets = join_by_satellite(
            [read_clocks(path, system) for path in clock_paths] or [file.clocks_s for file in sp3]
        )
        files = [read_observations(path, system) for path in obs_paths]
        station, signals = files[0].station, gather(files, system, bands)
        del files
        gps_s = signals.gps_s
        _check_cover("orbits", positions, orbit_paths, signals, POLYNOMIAL_NODES)
        _check_cover("clocks", offsets, clock_paths or orbit_paths, signals, 1)
        _note_predictions(sp3, orbit_paths, gps_s)
        table, bias_sigma_m, delay_sigma_m = tabulate(_biases(bias_paths, signals), signals)

        usable = [name for name in signals.satellites if name in positions and name in offsets]
        if lacking := [name for name in signals.satellites if name not in usable]:
            text.warn(f"left out for want of an orbit or a clock: {', '.join(lacking)}")
        found = calibrate(antenna_paths, station, usable, signals.bands, gps_s[len(gps_s) // 2])
        names = tuple(name for name in usable if name in found.satellites)
        if len(names) < 4:
            raise ValueError(
                f"{_listed(obs_paths)}: only {len(names)} {SYSTEMS[system]} satellites have an"
                " orbit, a clock and an antenna; at least 4 are needed"
            )
        keep = [signals.satellites.index(name) for name in names]
        products = Products(
            names,
            signals.bands,
            TabulatedOrbits.through([positions[name] for name in names]),
            tuple(offsets[name] for name in names),
            table.select(keep),
            tuple(found.satellites[name] for name in names),
            found.receiver,
            np.array(station.eccentricity_enu_m),
            bias_sigma_m[keep],
            delay_sigma_m[keep],
            np.round([offsets[name].linear_error(gps_s) * LIGHT_SPEED_M_S for name in names], 3),
            niell=True,
        )
        code_m, phase_m, slip = signals.code_m, signals.phase_m, signals.slip
        del signals
        code_m = code_m[:, keep]  # one at a time, for memory's sake
        phase_m = phase_m[:, keep]
        blocks = [found.blocks.get(name, "") for name in names]
        survey = _clean(products, gps_s, code_m, phase_m, mask_deg, blocks, _listed(obs_paths))
        slip = slip[:, keep] | cleaning.geometry_free_slips(gps_s, phase_m)[..., None]
        if isinstance(assume, Mapping) and "code_noise_m" in assume:
            noises_m = [0.0] * len(products.bands)
        else:
            noises_m = _code_noises_m(products.bands, gps_s, code_m, phase_m, survey.elevation_rad)
        tuning = defaults.tuning(products.bands, noises_m).assuming(assume)

    clock_m = fill_gaps(gps_s, survey.clock_m[:, None])[:, 0]
    truth = None if marker_m is None else Truth(np.broadcast_to(marker_m, (len(gps_s), 3)))
    return Measurements(
        gps_s, code_m, phase_m, slip, clock_m, products, tuning, truth, tuple(notes)
    )


def _paths(name: str, given: Paths, least: int = 0) -> list[FilePath]:
    if given is None or isinstance(given, str | os.PathLike):
        paths = [] if given is None else [given]
    else:
        paths = list(checks.items(name, given))
    if len(paths) < least or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise ValueError(f"{name} must be a path or a list of paths, not {given!r}")
    return paths


def _listed(paths: Sequence[FilePath]) -> str:
    return ", ".join(map(str, paths))


def _known_position(given: ArrayLike | None) -> Array | None:
    if given is None:
        return None
    name = "known_position_m"
    position_m = np.array([checks.number(name, v, -1e7, 1e7) for v in checks.items(name, given, 3)])
    if frames.length(position_m) < 6e6:
        raise ValueError(f"{name} must be ECEF X, Y and Z in metres; {given!r} is deep underground")
    return position_m


def _check_cover(
    what: str, table: Mapping[str, Series], paths: Sequence[FilePath], signals: Signals, least: int
) -> None:
    system = SYSTEMS[signals.satellites[0][0]]
    if not table:
        raise ValueError(f"{_listed(paths)}: holds no {system} {what}")
    times_s = np.unique(np.concatenate([series.gps_s for series in table.values()]))
    if not any(series.locate(signals.gps_s)[0].any() for series in table.values()):
        raise ValueError(
            f"{_listed(paths)}: the {what} are for {timescale.span_text(times_s)}, and do not cover"
            f" the observations of {timescale.span_text(signals.gps_s)}"
        )
    if len(times_s) < least:
        raise ValueError(
            f"{_listed(paths)}: holds {len(times_s)} epochs; interpolation needs {least}"
        )


def _note_predictions(files: Sequence[Sp3], paths: Sequence[FilePath], gps_s: Array) -> None:
    predicted: dict[float, bool] = {}
    for file in sorted(files, key=lambda file: min(file.predicted)):  # the later file wins
        predicted |= file.predicted
    times_s = np.array(sorted(predicted))
    first, last = np.searchsorted(times_s, gps_s[[0, -1]])
    if any(predicted[time_s] for time_s in times_s[first : last + 1]):
        text.warn(f"{_listed(paths)}: the orbits are predictions, so σ will be too small")


def _biases(paths: Sequence[FilePath], signals: Signals) -> list[Bias]:
    system, gps_s = signals.satellites[0][0], signals.gps_s
    records = [bias for path in paths for bias in read_biases(path, system)]
    current = [b for b in records if b.start_gps_s <= gps_s[-1] and b.end_gps_s > gps_s[0]]
    if records and not current:
        edges_s = np.array([(bias.start_gps_s, bias.end_gps_s) for bias in records])
        edges_s = edges_s[np.isfinite(edges_s)]
        raise ValueError(
            f"{_listed(paths)}: the biases are for {timescale.span_text(edges_s)},"
            f" and do not cover the observations of {timescale.span_text(gps_s)}"
        )
    named = {bias.satellite for bias in current}
    if paths and (lacking := [name for name in signals.satellites if name not in named]):
        text.warn(f"{_listed(paths)}: no biases for {', '.join(lacking)}")
    return current


def _clean(
    products: Products, gps_s: Array, code_m: Array, phase_m: Array, mask_deg: float,
    blocks: Sequence[str], files: str,
) -> cleaning.Survey:  # fmt: skip
    """Mend and blank the measurements in place, and say what was done."""
    if jumps := cleaning.mend_clock_jumps(code_m, phase_m):
        text.warn(f"mended the phases across {jumps} millisecond jumps of the receiver clock")
    survey = cleaning.survey(products, gps_s, code_m, blocks)
    lost = np.isnan(survey.clock_m)
    if lost.all():
        raise ValueError(
            f"{files}: no epoch has four satellites whose codes agree with the orbits and clocks"
        )
    if lost.any():
        text.warn(
            f"{lost.sum()} of {len(lost)} epochs, within {timescale.span_text(gps_s[lost])},"
            " cannot be solved: they lack four satellites with an orbit, a clock and a sound code"
        )
    low = survey.elevation_rad < np.radians(mask_deg)
    present = np.isfinite(code_m).any(axis=2) & ~low & ~lost[:, None]
    for reason, mask in [
        ("in gaps of their orbit or clock", survey.no_product),
        ("where their code is grossly wrong", survey.blunder),
        ("during eclipse turns", survey.turning),
    ]:
        if names := np.array(products.satellites)[(mask & present).any(axis=0)].tolist():
            text.warn(f"left out {reason}: {', '.join(names)}")
        present &= ~mask
    code_m[~present] = phase_m[~present] = np.nan
    return survey


def _code_noises_m(
    bands: Sequence[str], gps_s: Array, code_m: Array, phase_m: Array, elevation_rad: Array
) -> list[float]:
    """The defaults, unless the codes are so noisy that they would be taken for outliers."""
    interval_s = sampling_s(gps_s, otherwise=np.inf)
    noises_m = [defaults.code_noise_m(band, interval_s) for band in bands]
    for m, band in enumerate(bands):
        measured_m = cleaning.code_scatter_m(code_m[..., m], phase_m[..., m], elevation_rad)
        if measured_m > noises_m[m]:
            noises_m[m] = min(1.5 * measured_m, 100.0)
            text.warn(f"the {band} code is unusually noisy, and is taken as {noises_m[m]:.2f} m")
    return noises_m

"""`load`: from a receiver's files and the day's products to `Measurements`."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kepler_support.core import checks, execution
from kepler_support.core.constants import ELEVATION_MASK_DEG, LIGHT_SPEED_M_S, SYSTEMS, Array
from kepler_support.core.files import FilePath, Paths, matching
from kepler_support.core.notes import Note, alarms, texts, warn_of
from kepler_support.formats.rinex_observations import Observations, Station, read_observations
from kepler_support.formats.text_files import files_of_kind
from kepler_support.models import frames
from kepler_support.models.antennas import NO_PATTERN, Pattern
from kepler_support.models.code_position import fill_gaps
from kepler_support.models.orbits import TabulatedOrbits
from kepler_support.models.products import Products
from kepler_support.models.tables import sampling_s
from kepler_support.receiver.loading import (
    antenna_overrides,
    clock_jumps,
    defaults,
    events,
    occupations,
    preprocessing,
    receivers,
    time_tags,
)
from kepler_support.receiver.loading.biases import tabulate
from kepler_support.receiver.loading.calibration import Calibration, calibrate, ocean_loading
from kepler_support.receiver.loading.movement import Track, stands_still
from kepler_support.receiver.loading.product_choice import Product
from kepler_support.receiver.loading.product_files import ProductFiles, Tables, join, listed, read
from kepler_support.receiver.loading.satellite_count import NEEDED, SatelliteCount
from kepler_support.receiver.loading.signals import ChosenSignals, TooFewBands, check_bands, gather
from kepler_support.records.measurements import Measurements, Source, Truth, Visit
from kepler_support.records.tuning import ANY_TAG_MS, Tuning

ProductsFor = Callable[[ChosenSignals], tuple[ProductFiles, list[Product], list[Note]]]


class _Log(NamedTuple):
    """What the observation files tell besides their measurements."""

    timeline: list[occupations.Stretch]
    interleaved: list[receivers.Interleaved]
    satellite_count: SatelliteCount
    offset_walk_m: float  # between two systems' clocks, after a drift was mended

    @property
    def station(self) -> Station:
        return self.timeline[-1].station


class LoadError(ValueError):
    """With the notes found before it, which often explain it: a file was cut short, say."""

    def __init__(self, message: str, notes: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.notes = notes


def load(
    observations: Paths,
    orbits: Paths,
    clocks: Paths = None,
    antennas: Paths = None,
    biases: Paths = None,
    system: str = "E",
    bands: Sequence[str] | None = None,
    *,
    loading: Paths = None,
    known_position_m: ArrayLike | None = None,
    elevation_mask_deg: float = ELEVATION_MASK_DEG,
    assume: Mapping[str, Any] | None = None,
    antenna: str | None = None,
    antenna_height_m: float | None = None,
) -> Measurements:
    """Read a real receiver's files. Returns `Measurements`, for `solve` or `twin`.

    observations, orbits, clocks, antennas, biases: RINEX, SP3, RINEX clock, ANTEX and Bias-SINEX
        files. Each is one path, a wildcard or a list, and may be packed.
    system: "E" for Galileo, "G" for GPS, or "GE" for both.
    bands: two or more of each system; by default all that are there.
    loading: a BLQ file of ocean loading, for this site or as a catalogue.
    known_position_m: the marker in ECEF. It gives the solution its errors, and does not steer it.
    elevation_mask_deg: satellites below it are left out.
    assume: noise levels to replace the defaults for real receivers, as in `solve`.
    antenna: its type and radome as in ANTEX, such as "TRM57971.00 NONE", in place of the header's.
    antenna_height_m: of its reference point above the marker, in place of the header's.

    Whatever is left out or guessed is a `DataWarning`, and is kept in the result's `notes`.
    """
    systems = checks.systems(system)
    bands = check_bands(bands, systems)
    mask_deg = checks.number("elevation_mask_deg", elevation_mask_deg, 0, 90)
    overrides = antenna_overrides.checked(antenna, antenna_height_m)
    marker_m, obs_paths = known_position(known_position_m), _paths("observations", observations, 1)
    files = ProductFiles(
        _paths("orbits", orbits, 1), _paths("clocks", clocks), _paths("biases", biases),
        _paths("antennas", antennas), _paths("loading", loading),
    )  # fmt: skip

    def products_for(signals: ChosenSignals) -> tuple[ProductFiles, list[Product], list[Note]]:
        return files, *read(files, signals.systems)

    try:
        measurements = assemble(
            obs_paths, products_for, systems, marker_m, overrides, bands, mask_deg, assume
        )
    except LoadError as error:
        warn_of(error.notes)
        raise
    warn_of(measurements.notes)
    return measurements


def assemble(
    obs_paths: Sequence[FilePath],
    products_for: ProductsFor,
    systems: str,
    marker_m: Array | None,
    overrides: antenna_overrides.Overrides,
    bands: Sequence[str] | None = None,
    mask_deg: float = ELEVATION_MASK_DEG,
    assume: Mapping[str, Any] | None = None,
) -> Measurements:
    """`load`, after its checks. `products_for` chooses and reads the signals' products.

    Each stage adds to `notes` as it goes, so that an error can tell what was found before it.
    """
    notes: list[Note] = []
    with (
        execution.one_thread(),
        execution.enough_memory(f"loading {listed(obs_paths)}", "load fewer hours or bands"),
    ):
        try:
            signals, log = _observe(obs_paths, systems, bands, overrides, notes)
            products, tables, files, blocks = _match_products(signals, log, products_for, notes)
            keep = [signals.satellites.index(name) for name in products.satellites]
            for name in "code_m", "phase_m", "slip":  # one at a time, for memory's sake
                signals = replace(signals, **{name: getattr(signals, name)[:, keep]})
            track, ahead_s, elevation_rad = _clean(signals, products, log, blocks, mask_deg, notes)
            visits = _follow_antenna(track, log, ahead_s, tables, files.antennas, notes)
            site_m = np.nanmedian(track.position_m, axis=0)
            loading, found = ocean_loading(files.loading, log.station.marker, site_m)
            notes += found
            tuning = _tune(track, log, site_m, elevation_rad, ahead_s, assume, notes)
        except ValueError as error:
            if not notes:
                raise
            raise LoadError(str(error), texts(notes)) from error

    gps_s, station = track.gps_s, log.station
    clock_m = fill_gaps(gps_s, track.clock_m[:, None])[:, 0]
    truth = None if marker_m is None else Truth(np.broadcast_to(marker_m, (len(gps_s), 3)))
    source = Source(
        station.marker, station.receiver, *station.antenna_and_height,
        tables.frame, tables.centres, log.satellite_count.shortage, visits,
    ).within(gps_s)  # fmt: skip
    products = replace(products, ocean_loading=loading)
    return Measurements(
        gps_s, track.code_m, track.phase_m, track.slip, clock_m, products, tuning, truth,
        texts(notes), source, alarms(notes),
    )  # fmt: skip


def _observe(
    paths: Sequence[FilePath], systems: str, bands: Sequence[str] | None,
    overrides: antenna_overrides.Overrides, notes: list[Note],
) -> tuple[ChosenSignals, _Log]:  # fmt: skip
    """Read the observations, and put their codes and phases on one clock."""
    results = [read_observations(path, systems) for path in paths]
    observed = [file for file, _ in results]
    notes += [note for _, found in results for note in found]
    interleaved = receivers.check_overlaps(observed)
    timeline, found = occupations.in_order(observed, overrides)
    notes += found
    signals, found = _signals(observed, systems, bands)
    notes += found
    del observed, results  # for memory's sake
    satellite_count = SatelliteCount(signals, listed(paths))
    offset_walk_m, found = clock_jumps.mend(signals)
    notes += found
    return signals, _Log(timeline, interleaved, satellite_count, offset_walk_m)


def _match_products(
    signals: ChosenSignals, log: _Log, products_for: ProductsFor, notes: list[Note]
) -> tuple[Products, Tables, ProductFiles, list[str]]:
    """Keep the satellites with an orbit and a clock. The last result is each one's block type."""
    files, contents, found = products_for(signals)
    notes += found
    tables, found = join(contents, files, signals)
    notes += found
    del contents
    names, calibration, found = _usable(signals, log, tables, files.antennas)
    notes += found
    if len(names) < NEEDED:
        raise ValueError(log.satellite_count.shortage)
    products, found = _products(names, log.station, signals, tables, calibration)
    notes += found
    return products, tables, files, [calibration.blocks.get(name, "") for name in names]


def _clean(
    signals: ChosenSignals, products: Products, log: _Log, blocks: list[str], mask_deg: float,
    notes: list[Note],
) -> tuple[Track, float, Array]:  # fmt: skip
    """The usable measurements, how far their time tags were ahead, and their elevations."""
    code_m, phase_m = signals.code_m, signals.phase_m
    ahead_s, found = time_tags.align(products, signals.gps_s, code_m, phase_m)
    notes += found
    gps_s = signals.gps_s - ahead_s
    by_codes, found = preprocessing.clean(
        products, gps_s, code_m, phase_m, mask_deg, blocks, log.satellite_count
    )
    notes += found
    slip = signals.slip | preprocessing.geometry_free_slips(gps_s, phase_m)[..., None]
    track = Track(products, gps_s, code_m, phase_m, slip, by_codes.position_m, by_codes.clock_m)
    return track, ahead_s, by_codes.elevation_rad


def _follow_antenna(
    track: Track, log: _Log, ahead_s: float, tables: Tables, antennas: Sequence[FilePath],
    notes: list[Note],
) -> tuple[Visit, ...]:  # fmt: skip
    """Apply the antenna's changes and moves, and the products' restarts at midnight."""
    for epoch in np.searchsorted(track.gps_s, tables.restarts_gps_s):
        track.slip[epoch : epoch + 1] = epoch > 0
    for turn in log.interleaved:
        at = int(np.searchsorted(track.gps_s, turn.gps_s - ahead_s))
        if not stands_still(track, slice(max(at - 2, 0), at + 2)):
            raise turn.error
    firsts_gps_s = [stretch.first_gps_s - ahead_s for stretch in log.timeline]
    starts = np.searchsorted(track.gps_s, firsts_gps_s).tolist()
    patterns = _receiver_patterns(log.station, track, antennas, tables)
    visits, found = events.follow(track, log.timeline, starts, patterns)
    notes += found
    return visits


def _tune(
    track: Track, log: _Log, site_m: Array, elevation_rad: Array, ahead_s: float,
    assume: Mapping[str, Any] | None, notes: list[Note],
) -> Tuning:  # fmt: skip
    """The defaults, widened for what was missing or had to be mended, and then the user's."""
    products = track.products
    noises_m = [0.0] * len(products.bands)
    if not (isinstance(assume, Mapping) and "code_noise_m" in assume):
        noises_m, found = _code_noises_m(track, elevation_rad)
        notes += found
    antennas = products.receiver_antenna, *products.satellite_antennas
    calibrated = not any(antenna[0] is NO_PATTERN for antenna in antennas)
    steps_s = sampling_s(track.gps_s, np.inf), max(s.interval_s.max() for s in products.clocks_s)
    wet_delay_m = defaults.usual_wet_delay_m(site_m, track.gps_s[0])
    tuning = defaults.tuning(products.bands, noises_m, *steps_s, calibrated, wet_delay_m)
    if log.offset_walk_m > tuning.system_offset_walk_m:
        tuning = replace(tuning, system_offset_walk_m=log.offset_walk_m)
    if ahead_s % 1:  # the codes give it only to some milliseconds
        tuning = replace(tuning, time_tag_error_ms=ANY_TAG_MS)
    if not log.station.has_height:
        tuning = replace(tuning, lasting_vertical_m=defaults.ANTENNA_HEIGHT_M)
        words = (
            "the antenna height is missing from the header (ANTENNA: DELTA H/E/N), so the position"
            " is the antenna's. The marker lies lower, and the height's σ is widened to"
            f" {defaults.ANTENNA_HEIGHT_M:g} m. Give it with --antenna-height,"
            " or antenna_height_m= in load"
        )
        notes.append(Note(words, alarm=True))
    return tuning.assuming(assume)


def _signals(
    files: Sequence[Observations], systems: str, bands: Sequence[str] | None
) -> tuple[ChosenSignals, list[Note]]:
    """Choose the signals. If too few are left, the error says if another system would do."""
    try:
        return gather(files, systems, bands)
    except ValueError as error:
        if not isinstance(error, TooFewBands) and any(len(file.satellite) for file in files):
            raise
        remedy = "Only Galileo and GPS are used, with code and phase on two bands"
        for other in SYSTEMS.keys() - set(systems):
            with suppress(ValueError):
                other_files = [read_observations(file.name, other)[0] for file in files]
                gather(other_files, other, None)
                remedy = f'There is enough of {SYSTEMS[other].name}: pass system="{other}"'
        raise ValueError(f"{error}. {remedy}") from None


def _usable(
    signals: ChosenSignals, log: _Log, tables: Tables, antennas: Sequence[FilePath]
) -> tuple[tuple[str, ...], Calibration, list[Note]]:
    """The satellites that have an orbit, a clock and an antenna, and the antennas' calibration."""
    covered = tables.positions_m.keys() & tables.clocks_s.keys()
    usable = tuple(name for name in signals.satellites if name in covered)
    notes = []
    if lacking := [name for name in signals.satellites if name not in usable]:
        notes.append(Note(f"left out for want of an orbit or a clock: {', '.join(lacking)}"))
    log.satellite_count.select(
        usable, "have an orbit and a clock", "give products for these satellites"
    )
    middle_s = signals.gps_s[len(signals.gps_s) // 2]
    calibration, found = calibrate(
        antennas, log.station, usable, signals.bands, middle_s, tables.antenna_models
    )
    names = tuple(name for name in usable if name in calibration.satellites)
    log.satellite_count.select(
        names, f"are in {listed(antennas)}", "give a complete antenna file of that time"
    )
    return names, calibration, notes + found


def _receiver_patterns(
    last: Station, track: Track, antennas: Sequence[FilePath], tables: Tables
) -> events.Patterns:
    """Each receiver antenna's calibration. Only one not yet read costs a pass over the files."""
    known = {last.antenna: track.products.receiver_antenna}

    def patterns(station: Station) -> tuple[Pattern, ...]:
        if station.antenna not in known:
            calibration, _ = calibrate(
                antennas, station, (), track.products.bands, track.gps_s[0], tables.antenna_models
            )
            known[station.antenna] = calibration.receiver
        return known[station.antenna]

    return patterns


def _products(
    names: tuple[str, ...],
    station: Station,
    signals: ChosenSignals,
    tables: Tables,
    calibration: Calibration,
) -> tuple[Products, list[Note]]:
    gps_s, positions, offsets = signals.gps_s, tables.positions_m, tables.clocks_s
    notes = []
    if calibration.models and tables.antenna_models and calibration.models != tables.antenna_models:
        ours = listed(sorted(calibration.models))
        theirs = listed(sorted(tables.antenna_models))
        words = (
            f"the satellite antennas are of {ours}, but the products were made with {theirs};"
            " expect errors of a centimetre or two"
        )
        notes.append(Note(words))
    table, bias_sigma_m, delay_m, bias_notes = tabulate(tables, signals, calibration.heights_m)
    keep = [signals.satellites.index(name) for name in names]
    products = Products(
        names,
        signals.bands,
        TabulatedOrbits.through([positions[name] for name in names]),
        tuple(offsets[name] for name in names),
        table.select(keep),
        tuple(calibration.satellites[name] for name in names),
        calibration.receiver,
        np.array(station.eccentricity_enu_m),
        bias_sigma_m[keep],
        delay_m[keep],
        np.round([offsets[name].linear_error(gps_s) * LIGHT_SPEED_M_S for name in names], 3),
        niell=True,
    )
    return products, notes + bias_notes


def _paths(name: str, given: Paths, least: int = 0) -> list[FilePath]:
    if given is None or isinstance(given, str | os.PathLike):
        paths = [] if given is None else [given]
    else:
        paths = list(checks.items(name, given))
    if len(paths) < least or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise ValueError(f"{name} must be a path or a list of paths, not {given!r}")
    matches = [match for path in paths for match in matching(path)]
    return [file for match in matches for file in files_of_kind(match, name)]


def known_position(given: ArrayLike | None) -> Array | None:
    if given is None:
        return None
    name = "known_position_m"
    position_m = np.array([checks.number(name, v, -1e7, 1e7) for v in checks.items(name, given, 3)])
    if frames.length(position_m) < 6e6:
        raise ValueError(f"{name} must be ECEF X, Y and Z in metres; {given!r} is deep underground")
    return position_m


def _code_noises_m(track: Track, elevation_rad: Array) -> tuple[list[float], list[Note]]:
    """The defaults, unless the codes are so noisy that they would be taken for outliers."""
    bands, code_m, phase_m = track.products.bands, track.code_m, track.phase_m
    interval_s = sampling_s(track.gps_s, otherwise=np.inf)
    noises_m = [defaults.code_noise_m(band, interval_s) for band in bands]
    notes = []
    for m, band in enumerate(bands):
        measured_m = preprocessing.code_scatter_m(code_m[..., m], phase_m[..., m], elevation_rad)
        if measured_m > noises_m[m]:
            noises_m[m] = min(1.5 * measured_m, 100.0)
            words = f"the {band} code is unusually noisy, and is taken as {noises_m[m]:.2f} m"
            notes.append(Note(words))
    return noises_m, notes

"""Joins the orbit and clock files of several days, and checks that products belong together."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kepler_support.core.constants import DAY_S, SYSTEMS, Array
from kepler_support.core.files import FilePath
from kepler_support.core.notes import Note, texts
from kepler_support.formats.bias_sinex import Bias, BiasFile, read_bias_files
from kepler_support.formats.rinex_clock import Clocks, read_clock_files
from kepler_support.formats.sp3 import Sp3, read_sp3_files
from kepler_support.formats.text_files import merged
from kepler_support.models import timescale
from kepler_support.models.orbits import POLYNOMIAL_NODES
from kepler_support.models.signal_path import TRAVEL_TIME_S
from kepler_support.models.tables import REACH_S, Series, join_by_satellite
from kepler_support.receiver.loading.product_choice import Product, centre_of, one_for_each_centre
from kepler_support.receiver.loading.signals import ChosenSignals

_Reader = Callable[[FilePath, str], tuple[Sequence[Sp3 | Clocks | BiasFile], list[Note]]]
_READERS: dict[str, _Reader] = {
    "orbits": read_sp3_files,
    "clocks": read_clock_files,
    "biases": read_bias_files,
}


class ProductFiles(NamedTuple):
    orbits: Sequence[FilePath]
    clocks: Sequence[FilePath]
    biases: Sequence[FilePath]
    antennas: Sequence[FilePath]
    loading: Sequence[FilePath]


@dataclass(frozen=True)
class Tables:
    positions_m: dict[str, Series]
    clocks_s: dict[str, Series]
    biases: list[Bias]  # those of the time of the observations
    wide_lanes: list[Bias]
    restarts_gps_s: list[float]  # where another day's solution takes over
    antenna_models: set[str]  # such as "igs14"
    belong_together: bool  # or else the phase biases make no integers
    frame: str  # of the orbits, such as "IGb14"; several are joined with "/"
    centres: dict[str, list[str]]  # who made the "orbits", "clocks" and "phase biases"


def listed(paths: Iterable[FilePath]) -> str:
    return ", ".join(map(str, paths))


def read_file(kind: str, path: FilePath, systems: str) -> tuple[list[Product], list[Note]]:
    """One product, or each of those that were joined into this file."""
    contents, notes = _READERS[kind](path, systems)
    return [Product(path, kind, content) for content in contents], notes


def read(files: ProductFiles, systems: str) -> tuple[list[Product], list[Note]]:
    given = [(kind, path) for kind in _READERS for path in getattr(files, kind)]
    return merged(read_file(kind, path, systems) for kind, path in given)


def join(
    products: Sequence[Product], files: ProductFiles, signals: ChosenSignals
) -> tuple[Tables, list[Note]]:
    """One table of each kind, which must cover the signals. `files` names them in messages."""
    chosen, unused = one_for_each_centre(products, signals.gps_s)
    notes = []
    for product, why in unused.items():
        partly = any(other.path == product.path for other in chosen)
        words = f"{'a part of ' if partly else ''}{product.path} is not used: {why.text}"
        notes.append(Note(words, why.alarm))
    idle = {product.path for product in unused} - {product.path for product in chosen}
    files = ProductFiles(*([path for path in paths if path not in idle] for paths in files))
    try:
        tables, found = _tables(chosen, files, signals)
    except ValueError as error:
        raise ValueError("; ".join([str(error), *texts(notes)])) from None
    return tables, notes + found


def _tables(
    products: Sequence[Product], files: ProductFiles, signals: ChosenSignals
) -> tuple[Tables, list[Note]]:
    orbit_files = [p.content for p in products if isinstance(p.content, Sp3)]
    clock_files = [p.content for p in products if isinstance(p.content, Clocks)]
    bias_files = [p.content for p in products if isinstance(p.content, BiasFile)]
    gps_s = signals.gps_s
    positions = join_by_satellite(file.positions_m for file in orbit_files)
    timed = clock_files or orbit_files
    offsets, restarts_s = _join_days([file.clocks_s for file in timed])
    _check_cover("orbits", positions, files.orbits, signals, POLYNOMIAL_NODES)
    _check_cover("clocks", offsets, files.clocks or files.orbits, signals, 1)

    predicted = join_by_satellite(file.predicted for file in orbit_files)
    notes = _predictions(predicted, files.orbits, signals, serves_clocks=not clock_files)
    latencies = {file.origin.line.latency for file in orbit_files} - {""}
    if len(latencies) > 1:
        words = f"{listed(files.orbits)}: {' and '.join(sorted(latencies))} orbits serve in turn"
        notes.append(Note(words))

    phased = [p.content for p in products if p.kind == "biases" and p.integers]
    origins = {
        "orbits": [file.origin for file in orbit_files],
        "clocks": [file.origin for file in timed],
        "phase biases": [file.origin for file in phased],
    }
    centres = {
        kind: sorted({centre_of(o.centre) for o in of} - {""}) for kind, of in origins.items()
    }
    together = len({name for names in centres.values() for name in names}) < 2
    if not together:
        whose = [
            f"the {kind} are by {' and '.join(names)}" for kind, names in centres.items() if names
        ]
        words = (
            f"{', '.join(whose)}. Products of different centres do not fit each other, so no"
            " ambiguity is fixed or weighted: take all from one centre"
        )
        notes.append(Note(words, alarm=True))
    records = [bias for file in bias_files for bias in file.biases]
    biases = _current(records, files.biases, gps_s)
    named = {bias.satellite for bias in biases}
    lacking = [name for name in signals.satellites if name not in named]
    if files.biases and lacking:
        notes.append(Note(f"{listed(files.biases)}: no biases for {', '.join(lacking)}"))
    tables = Tables(
        positions,
        offsets,
        biases,
        [] if phased else [bias for file in clock_files for bias in file.wide_lanes],
        restarts_s,
        {origin.antenna_model for origin in origins["orbits"] + origins["clocks"]} - {""},
        together,
        "/".join(sorted({origin.frame for origin in origins["orbits"]} - {""})),
        centres,
    )
    return tables, notes


def _predictions(
    flags: Mapping[str, Series], paths: Sequence[FilePath], signals: ChosenSignals,
    serves_clocks: bool,
) -> list[Note]:  # fmt: skip
    """Alarms for predicted orbits or clocks next to the epochs in which a satellite was seen."""
    found: dict[str, list[str]] = {"orbits": [], "clocks": []}
    for k, name in enumerate(signals.satellites):
        if name in flags and flags[name].values.any():
            seen_gps_s = signals.gps_s[np.isfinite(signals.code_m[:, k]).any(axis=1)]
            after = np.searchsorted(flags[name].gps_s, seen_gps_s)
            of_orbit, of_clock = flags[name].values.take(after, axis=0, mode="clip").T
            if of_orbit.any():
                found["orbits"].append(name)
            if of_clock.any() and serves_clocks:
                found["clocks"].append(name)
    notes = []
    for kind, names in found.items():
        if names:
            words = f"the {kind} are predictions for {', '.join(names)}, so σ may be too small"
            notes.append(Note(f"{listed(paths)}: {words}", alarm=True))
    return notes


def _join_days(tables: Sequence[Mapping[str, Series]]) -> tuple[dict[str, Series], list[float]]:
    """Join the days' clocks, and say when they restart: at midnight they jump by centimetres."""
    starts_s = [min((s.gps_s[0] for s in table.values()), default=0.0) for table in tables]
    midnights_s = sorted({s for s in starts_s if s % DAY_S == 0 and s > min(starts_s)})

    def closed(series: Series, start_s: float) -> Series:
        """A value for 24:00 moves back a moment, so that it stands beside the next day's."""
        late = np.isin(series.gps_s, midnights_s) & (series.gps_s > start_s)
        return replace(series, gps_s=series.gps_s - 0.001 * late)

    joined = join_by_satellite(
        {name: closed(series, start_s) for name, series in table.items()}
        for table, start_s in zip(tables, starts_s, strict=True)
    )
    for series in joined.values():
        series.broken[np.isin(series.gps_s, midnights_s)] = True
    return joined, [midnight_s + TRAVEL_TIME_S - REACH_S for midnight_s in midnights_s]


def _check_cover(
    what: str,
    table: Mapping[str, Series],
    paths: Sequence[FilePath],
    signals: ChosenSignals,
    least: int,
) -> None:
    if not table:
        names = " or ".join(SYSTEMS[letter].name for letter in signals.systems)
        raise ValueError(f"{listed(paths)}: holds no {names} {what}")
    times_s: Array = np.unique(np.concatenate([series.gps_s for series in table.values()]))
    if not any(series.locate(signals.gps_s)[0].any() for series in table.values()):
        raise ValueError(
            f"{listed(paths)}: the {what} are for {timescale.span_text(times_s)}, and do not cover"
            f" the observations of {timescale.span_text(signals.gps_s)}"
        )
    if len(times_s) < least:
        raise ValueError(
            f"{listed(paths)}: holds {len(times_s)} epochs; interpolation needs {least}"
        )


def _current(records: list[Bias], paths: Sequence[FilePath], gps_s: Array) -> list[Bias]:
    current = [b for b in records if b.start_gps_s <= gps_s[-1] and b.end_gps_s > gps_s[0]]
    if records and not current:
        edges_s = np.array([(bias.start_gps_s, bias.end_gps_s) for bias in records])
        edges_s = edges_s[np.isfinite(edges_s)]
        raise ValueError(
            f"{listed(paths)}: the biases are for {timescale.span_text(edges_s)},"
            f" and do not cover the observations of {timescale.span_text(gps_s)}"
        )
    return current

"""What a solution comes to, as `summary.json` holds it and as the terminal and report word it."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from importlib import metadata
from typing import Any

import numpy as np

from kepler_support.core.constants import BANDS, SYSTEMS, Array
from kepler_support.core.notes import Note
from kepler_support.models import frames, timescale
from kepler_support.models.tables import sampling_s
from kepler_support.models.utm import GridPoint, grid_point
from kepler_support.receiver.checking.self_check import UNFIT
from kepler_support.receiver.report.input_files import Inputs
from kepler_support.records.measurements import Measurements, Source
from kepler_support.results.records import Solution

FORMAT = 1
SIGMAS_95 = 1.96
AXES = ("east", "north", "up")
_SETTLED_M = 0.1  # the 95 % bound on every axis
_SURPRISE = 3.0  # times the 3-D σ


@dataclass(frozen=True)
class Outcome:
    inputs: Inputs
    measurements: Measurements
    solution: Solution

    @property
    def source(self) -> Source:
        assert self.measurements.source is not None
        return self.measurements.source

    @cached_property
    def last(self) -> int:
        """The last epoch that was solved, and not just predicted."""
        return int(np.flatnonzero(self.solution.solved)[-1])

    @property
    def position_m(self) -> Array:
        return np.asarray(self.solution.position_m[self.last])

    @property
    def moving(self) -> bool:
        return bool(self.solution.velocity_sigma_m_s.any())

    @cached_property
    def bounds_m(self) -> Array:
        """(E, 3): at 95 %, in east, north and up."""
        axes, covariance = frames.local_axes(self.position_m), self.solution.position_covariance_m2
        return np.asarray(SIGMAS_95 * np.sqrt(np.einsum("ij,ejk,ik->ei", axes, covariance, axes)))

    @cached_property
    def geodetic(self) -> tuple[float, float, float]:
        latitude, longitude, height = frames.to_geodetic(self.position_m)
        return float(np.degrees(latitude)), float(np.degrees(longitude)), float(height)

    @cached_property
    def grid(self) -> GridPoint:
        return grid_point(*self.geodetic[:2])

    @cached_property
    def epoch_year(self) -> float:
        """Of the position: the middle of a static run, and the end of a moving one."""
        solved_s = self.solution.gps_s[self.solution.solved]
        when = timescale.calendar(solved_s[-1] if self.moving else solved_s[[0, -1]].mean())
        start, end = datetime(when.year, 1, 1), datetime(when.year + 1, 1, 1)
        return when.year + (when - start) / (end - start)

    @cached_property
    def bands(self) -> dict[str, list[str]]:
        """Those that were used, by system."""
        bands: dict[str, list[str]] = {}
        for band in np.array(self.solution.bands)[self.used.any(axis=0)].tolist():
            bands.setdefault(SYSTEMS[BANDS[band].system].name, []).append(band)
        return bands

    @cached_property
    def used(self) -> Array:
        """(K, M)"""
        return np.asarray(self.measurements.observed[self.solution.solved].any(axis=0))

    @property
    def weighted(self) -> bool:
        return bool((self.position_m != self.solution.float_position_m[self.last]).any())

    @property
    def fixed_share(self) -> float:
        """Of the solved epochs: those in which enough integers are sure."""
        return float(self.solution.fixed[self.solution.solved].mean())

    @property
    def method(self) -> str:
        if self.weighted:
            return "weighted integers"
        if can_weight(self.measurements):
            return "float, as the integers were of no use at the end"
        return "float, for want of usable phase biases"

    @cached_property
    def notes(self) -> list[Note]:
        notes = [Note(text, text in self.solution.alarms) for text in self.solution.notes]
        notes += [Note(text, text in self.measurements.alarms) for text in self.measurements.notes]
        for path, why in self.inputs.unused.items():
            if why.alarm:
                notes.append(Note(f"{path} is not used: {why.text}", alarm=True))
        error_m = self.solution.error_size_m()[self.last]
        if error_m > _SURPRISE * frames.length(self.solution.position_sigma_m[self.last]):
            words = (
                f"the known position is {length_text(error_m)} away, far beyond the bounds; check"
                " that it is the marker's, in the same frame and at the same epoch"
            )
            notes.append(Note(words, alarm=True))
        return notes

    @property
    def alarms(self) -> list[str]:
        return [note.text for note in self.notes if note.alarm]

    @property
    def remarks(self) -> list[str]:
        return [note.text for note in self.notes if not note.alarm]

    @property
    def settled(self) -> bool:
        return bool(self.bounds_m[self.last].max() <= _SETTLED_M)

    @property
    def verdict(self) -> str:
        widest = length_text(self.bounds_m[self.last].max())
        if count := len(self.alarms):
            points = "one point needs" if count == 1 else f"{count} points need"
            return f"Use with care: {points} attention. The widest 95 % bound is {widest}."
        was_widened = any(note.startswith(UNFIT) for note in self.solution.notes)
        model = "only with raised noise levels" if was_widened else "the model"
        reason = f"the measurements fit {model}, and the widest 95 % bound is {widest}."
        if self.settled:
            return f"Sound: {reason}"
        return f"Sound, but rough: {reason} A longer span should narrow it."

    def position_rows(self) -> list[tuple[str, str]]:
        latitude, longitude, height = self.geodetic
        frame = self.source.frame or "that of the orbits"
        rows = [
            ("Latitude", _angle_text(latitude, "NS")),
            ("Longitude", _angle_text(longitude, "EW")),
            ("Height", f"{height:.3f} m above the ellipsoid"),
            ("95 % bounds", _by_axis(self.bounds_m[self.last], "±")),
            _grid_row(self.grid),
            ("X, Y, Z", ", ".join(f"{value:.3f}" for value in self.position_m) + " m"),
            ("Frame", f"{frame}, at epoch {self.epoch_year:.3f}"),
        ]
        if self.solution.truth is not None:
            rows.append(("From the known", _by_axis(self.solution.position_error_enu_m[self.last])))
        return rows

    def source_rows(self) -> list[tuple[str, str]]:
        source, solved, gps_s = self.source, self.solution.solved, self.solution.gps_s
        fixed = self.solution.fixed[solved].sum()
        height = (
            "not given" if source.antenna_height_m is None else f"{source.antenna_height_m:.4f} m"
        )
        signals = " and ".join(f"{name} {'/'.join(bands)}" for name, bands in self.bands.items())
        kinds: dict[str, list[str]] = {}
        for kind, centres in source.centres.items():
            if centres or kind == "orbits":
                kinds.setdefault(" and ".join(centres) or "an unnamed centre", []).append(kind)
        made = [f"{', '.join(of)} by {centre}" for centre, of in kinds.items()]
        if not self.inputs.used["clocks"]:
            made.append("no clock file, so the orbits' own clocks serve")
        return [
            ("Observed", f"{timescale.span_text(gps_s)} GPS time"),
            (
                "Epochs",
                f"{solved.sum():,} of {len(gps_s):,} solved, {sampling_s(gps_s, 0):g} s apart",
            ),
            ("Receiver", source.receiver or "not named"),
            ("Antenna", source.antenna or "not named"),
            ("Antenna height", height),
            ("Products", "; ".join(made)),
            ("Signals", f"{signals}, from {self.used.any(axis=1).sum()} satellites"),
            ("Method", f"{'moving' if self.moving else 'static'}; {self.method}"),
            ("Fixed epochs", f"{fixed:,} of those solved ({100 * self.fixed_share:.1f} %)"),
        ]

    @property
    def title(self) -> str:
        name = self.source.marker or self.inputs.used["observations"][0].name
        return f"{'Last position' if self.moving else 'Position'} of {name}"

    def summary(self) -> dict[str, Any]:
        s, source = self.solution, self.source
        first, last, at = (timescale.calendar(round(t, 3)) for t in s.gps_s[[0, -1, self.last]])
        error_enu_m = None if s.truth is None else s.position_error_enu_m[self.last].tolist()
        return {
            "format": FORMAT,
            "version": metadata.version("kepler-ppp"),
            "position_m": self.position_m.tolist(),
            "position_sigma_m": s.position_sigma_m[self.last].tolist(),
            "position_gps_time": at.isoformat(),
            **dict(zip(("latitude_deg", "longitude_deg", "height_m"), self.geodetic, strict=True)),
            "utm": self.grid._asdict() if self.grid.zone else None,
            "ups": None if self.grid.zone else self.grid._asdict(),
            "bounds_95_enu_m": self.bounds_m[self.last].tolist(),
            "error_enu_m": error_enu_m,
            "frame": source.frame,
            "epoch_year": self.epoch_year,
            "verdict": self.verdict,
            "warnings": self.alarms + self.remarks,
            "attention": self.alarms,
            "observed_gps_time": [first.isoformat(), last.isoformat()],
            "epochs": len(s.gps_s),
            "solved_epochs": int(s.solved.sum()),
            "fixed_share": self.fixed_share,
            "marker": source.marker,
            "receiver": source.receiver,
            "antenna": source.antenna,
            "antenna_height_m": source.antenna_height_m,
            "bands": self.bands,
            "moving": self.moving,
            "weighted": self.weighted,
            "centres": source.centres,
            "files": {kind: list(map(str, of)) for kind, of in self.inputs.used.items() if of},
            "unused_files": {str(path): why.text for path, why in self.inputs.unused.items()},
        }


def can_weight(measurements: Measurements) -> bool:
    """Whether two satellites have usable phase biases on two bands, as weighted integers need."""
    fixable = measurements.products.biases.fixable.any(axis=0)
    return bool(np.count_nonzero(fixable.sum(axis=1) > 1) > 1)


def length_text(metres: float, sign: str = "") -> str:
    return f"{100 * metres:{sign}.1f} cm" if abs(metres) < 1 else f"{metres:{sign},.2f} m"


def _by_axis(values_m: Array, before: str = "") -> str:
    texts = (length_text(value, "" if before else "+") for value in values_m)
    return ", ".join(f"{axis} {before}{words}" for axis, words in zip(AXES, texts, strict=True))


def _grid_row(point: GridPoint) -> tuple[str, str]:
    # Spelled out, as N and S are also letters of latitude bands.
    side = "north" if point.hemisphere == "N" else "south"
    name = f"UTM {point.zone} {side}" if point.zone else f"UPS {side}"
    return name, f"easting {point.easting_m:.3f} m, northing {point.northing_m:.3f} m"


def _angle_text(degrees: float, sides: str) -> str:
    minutes, parts = divmod(round(abs(degrees) * 3600e5), 60 * 10**5)
    seconds = f"{parts / 1e5:08.5f}"
    return (
        f"{degrees:.9f}°  ({minutes // 60}° {minutes % 60:02d}' {seconds}\" {sides[degrees < 0]})"
    )

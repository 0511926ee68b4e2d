"""The charts of the report, each with a heading and a few words on how to read it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kepler_support.core.constants import SYSTEMS, Array
from kepler_support.models import frames
from kepler_support.plot.charts import Chart, Picture, SkyChart
from kepler_support.plot.grids import panels
from kepler_support.receiver.report.outcome import AXES, SIGMAS_95, Outcome
from kepler_support.receiver.report.time_chart import TimeChart

_MOST_EPOCHS = 400  # where each signal of an epoch is a point


class Section(NamedTuple):
    heading: str
    words: str
    picture: Picture


def sections(outcome: Outcome) -> Iterator[Section]:
    yield _convergence(outcome)
    if outcome.moving:
        yield _track(outcome)
    yield from (_sky(outcome), _residuals(outcome), _troposphere(outcome))


def _solved(outcome: Outcome, values: Array) -> Array:
    return np.where(outcome.solution.solved, values.T, np.nan).T


def _offsets_m(outcome: Outcome) -> Array:
    offsets_m = outcome.solution.position_m - outcome.position_m
    return _solved(outcome, offsets_m @ frames.local_axes(outcome.position_m).T)


def _some(outcome: Outcome) -> slice:
    return slice(None, None, 1 + len(outcome.solution.gps_s) // _MOST_EPOCHS)


def _convergence(outcome: Outcome) -> Section:
    s = outcome.solution
    bounds_cm = 100 * _solved(outcome, outcome.bounds_m)
    charts = [TimeChart("The 95 % bounds", s.gps_s, "Bound (cm)", log_y=True)]
    charts[0].lines(s.time_s, bounds_cm, AXES)
    words = "The filter runs forwards, so each epoch's estimate uses only what came before it."
    if s.truth is not None or not outcome.moving:
        known = s.truth is not None
        offsets_m = _solved(outcome, s.position_error_enu_m) if known else _offsets_m(outcome)
        title = f"Offset from the {'known' if known else 'final'} position"
        charts.append(TimeChart(title, s.gps_s, "Offset (cm)"))
        charts[1].errors(s.time_s, 100 * offsets_m, bounds_cm, AXES)
        words += " The first offsets may lie off the chart."
        if not known:
            words += " They end at zero by their definition, which proves nothing."
    return Section("Convergence", words, panels("", *charts, columns=len(charts)))


def _track(outcome: Outcome) -> Section:
    s = outcome.solution
    east, north, up = _offsets_m(outcome).T
    above = Chart("From above", "East (m)", "North (m)", equal=True).lines(east, north, "track")
    height = TimeChart("Height", s.gps_s, "Up (m)").lines(s.time_s, up, "track")
    above.lines([0], [0], "end", "points")
    words = "Measured from the last position. The start of the track is the least certain."
    return Section("Track", words, panels("", above, height, columns=2))


def _sky(outcome: Outcome) -> Section:
    data, some = outcome.measurements, _some(outcome)
    sight = frames.unit(data.products.orbits.states(data.gps_s[some])[0] - outcome.position_m)
    elevation, azimuth = np.degrees(
        frames.look_angles(sight @ frames.local_axes(outcome.position_m).T)
    )
    elevation[~data[some].observed.any(axis=2)] = np.nan
    chart = SkyChart("")
    for letter, system in SYSTEMS.items():
        if system.name in outcome.bands:
            own = np.char.startswith(data.satellites, letter)
            chart.lines(azimuth[:, own], elevation[:, own], system.name, "cloud")
    words = (
        "Where the satellites stood while they were used, with the zenith in the middle. The orbits"
        " leave a hole towards the pole; over a long span, any other gap is an obstacle."
    )
    return Section("Sky", words, chart)


def _residuals(outcome: Outcome) -> Section:
    s, some, charts = outcome.solution, _some(outcome), []
    kinds = (
        ("codes", "m", s.code_residual_m[some]),
        ("phases", "mm", 1000 * s.phase_residual_m[some]),
    )
    for kind, unit, values in kinds:
        limit = 1.3 * np.quantile(np.append(np.abs(values[np.isfinite(values)]), 1e-3), 0.998)
        for system, bands in outcome.bands.items():
            chart = TimeChart(
                f"{system} {kind}", s.gps_s, f"Residual ({unit})", y_range=(-limit, limit)
            )
            own = values[..., [s.bands.index(band) for band in bands]]
            charts.append(chart.lines(s.time_s[some], own, bands, "cloud"))
    words = (
        "What the float solution leaves of each measurement. Expect an even band around zero, of"
        " decimetres for codes and millimetres for phases. They grow towards the horizon."
    )
    return Section("Residuals", words, panels("", *charts, columns=len(outcome.bands)))


def _troposphere(outcome: Outcome) -> Section:
    s = outcome.solution
    delay_m, bound_m = _solved(outcome, s.tropo_m), SIGMAS_95 * s.tropo_sigma_m
    chart = TimeChart("", s.gps_s, "Zenith delay (m)")
    chart.shade(s.time_s, delay_m - bound_m, delay_m + bound_m).lines(s.time_s, delay_m)
    words = (
        "The whole delay at the zenith with its 95 % bounds, from the float solution. At sea level"
        " it is about 2.3 m of dry air and up to 0.4 m of water vapour."
    )
    return Section("Troposphere", words, chart)

"""From measurements to their twin."""

from dataclasses import replace
from typing import Any

import numpy as np

import kepler_ppp as kp
from kepler_support.core import checks, execution
from kepler_support.core.constants import BANDS, SYSTEMS, Array
from kepler_support.core.notes import warn_of
from kepler_support.models import frames
from kepler_support.models.tables import sampling_s
from kepler_support.records.measurements import Measurements
from kepler_support.records.tracked_sky import TrackedSky
from kepler_support.records.worlds import WORLDS
from kepler_support.studies.twin import combinations, noise_fit, position_fit, variogram
from kepler_support.studies.twin.combinations import SystemSeries

_SHORTEST_S, _FEWEST_EPOCHS = 1800.0, 6
_USUAL = WORLDS["final products"]  # for the atmosphere, and for what was not tracked
_BY_BAND = ("code_noise_m", "code_multipath_m", "phase_noise_m")


def twin(measurements: Measurements) -> kp.Scenario:
    """Returns the `Scenario` of a receiver, with the noise that its own codes and phases show.

    measurements: half an hour or more of a receiver at rest. They give the place, bands, interval,
        span and sky too; `start_s` = 0 is their first epoch. It predicts float waits only.

    A level that the data cannot tell gets a typical value, and a warning names it, as does the
    dict `twin.orbits.assumed_m`. Real waits of short files may be several times as long, partly
    because a twin meets no lasting error.

    >>> station = kp.Scenario(**kp.WORLDS["final products"], interval_s=30, duration_s=7200)
    >>> round(kp.twin(kp.simulate(station)).code_noise_m["E6"], 1)
    0.1
    """
    checks.instance("measurements", measurements, Measurements)
    raw = replace(measurements, truth=None)
    checks.in_order(raw.gps_s)
    interval_s = round(sampling_s(raw.gps_s), 4)
    _check_length(raw, interval_s)
    with execution.one_thread():
        near_m = position_fit.rough_m(raw)
        step_m, systems = position_fit.settled(combinations.of_each_system(raw, near_m))
        noise, assumed_m = _noise(systems, raw.bands)
    warn_of([_on_assumed(assumed_m)] if assumed_m else [])
    sky = _sky(raw, near_m + step_m)
    sky.assumed_m = assumed_m
    latitude_rad, longitude_rad, height_m = frames.to_geodetic(near_m + step_m)
    epochs = min(round(raw.time_s[-1] / interval_s) + 1, checks.MAX_EPOCHS)
    fields: dict[str, Any] = noise | {
        "latitude_deg": round(float(np.degrees(latitude_rad)), 6),
        "longitude_deg": round(float(np.degrees(longitude_rad)), 6),
        "height_m": round(float(height_m), 1),
        "duration_s": round((epochs - 1) * interval_s, 4),
        "interval_s": interval_s,
        "bands": raw.bands,
        "orbits": sky,
        "elevation_mask_deg": 0.0,  # the sky holds the receiver's own
    }
    return kp.Scenario(**fields)


def _check_length(raw: Measurements, interval_s: float) -> None:
    time_s = raw.time_s[raw.heard.any(axis=1)] if len(raw) else np.zeros(0)
    span_s = np.ptp(time_s) + interval_s if len(time_s) else 0
    if span_s < _SHORTEST_S - 1 or len(time_s) < _FEWEST_EPOCHS:
        raise ValueError(
            f"this run is too short: twin needs half an hour and {_FEWEST_EPOCHS} epochs or more,"
            f" and it has {span_s / 60:.1f} minutes and {len(time_s)} epochs"
        )


def _noise(
    systems: list[SystemSeries], bands: tuple[Any, ...]
) -> tuple[dict[str, Any], dict[str, float]]:
    """The levels, and those of them that are assumed."""
    of_bands: dict[Any, Array] = {}
    of_systems: dict[str, Array] = {}
    for one in systems:
        pairs = [variogram.pairs(one, lag_s) for lag_s in variogram.lags_s(one.time_s)]
        of_systems[one.letter] = variogram.table(one.phase_m, pairs)
        of_bands |= {band: variogram.table(of, pairs) for band, of in one.code_errors_m.items()}
    of_bands = {band: table for band, table in of_bands.items() if len(table) > 2}
    of_systems = {letter: table for letter, table in of_systems.items() if len(table) > 2}
    if not (of_bands and of_systems):
        raise ValueError("this run is too short: twin found too few unbroken arcs to measure")

    gains = {one.letter: sum(share**2 for share in one.shares.values()) for one in systems}
    codes_by = {grows: noise_fit.of_codes(of_bands, grows) for grows in (True, False)}
    grows = noise_fit.best_fit(codes_by[True]).misfit <= noise_fit.best_fit(codes_by[False]).misfit
    codes = noise_fit.with_typical(codes_by[grows], _usual(bands))
    by_system = {"phase_noise_m": dict.fromkeys(SYSTEMS, _USUAL["phase_noise_m"])}
    phases = noise_fit.with_typical(
        noise_fit.of_phases(of_systems, gains, grows), {**_USUAL, **by_system}
    )

    sigmas, fits = codes.sigmas | phases.sigmas, [codes, phases]
    for one in systems:
        if one.letter in of_systems:
            fits.append(noise_fit.satellite_bias(one, codes, phases, grows))
            sigmas |= fits[-1].sigmas
            phase_noise_m = sigmas.pop(("phase_noise_m", one.letter))
            sigmas |= {("phase_noise_m", band): phase_noise_m for band in one.code_errors_m}

    found = _usual(bands)
    for (name, key), sigma in sigmas.items():
        if key is None:
            found[name] = _rounded(sigma)
        else:
            found[name][key] = _rounded(sigma)
    found |= codes.times_s | phases.times_s | {"elevation_weights": grows}
    names = {None: ""} | {letter: f" of {system.name}" for letter, system in SYSTEMS.items()}
    return found, {
        f"{field}{names.get(which, f' of {which}')}": _rounded(fit.sigmas[field, which])
        for fit in fits
        for field, which in fit.assumed
    }


def _on_assumed(assumed_m: dict[str, float]) -> str:
    assumed = [f"{name} = {level_m:g}" for name, level_m in assumed_m.items()]
    return (
        "these levels of the twin are assumed, for the data cannot tell them from zero beside its"
        f" other errors: {', '.join(assumed)}. Each is a typical value, or less where the data"
        " leave no room for that; a case that takes the other errors away rests on them"
    )


def _usual(bands: tuple[Any, ...]) -> dict[str, Any]:
    """A good station's levels, in dicts that may be changed. A frequency starts with E1's."""
    found = dict(_USUAL, orbit_error_m=dict.fromkeys(SYSTEMS, 0.0))
    found["phase_noise_m"] = dict.fromkeys(BANDS, _USUAL["phase_noise_m"])
    for name in _BY_BAND:
        found[name] = found[name] | {
            band: found[name].get(band, found[name]["E1"]) for band in bands
        }
    for name in "satellite_clock_error_m", "satellite_bias_m":
        found[name] = dict(found[name])
    return found


def _rounded(sigma: float) -> float:
    """The level to two digits, for none is known better."""
    return round(float(f"{sigma:.2g}"), 5)


def _sky(raw: Measurements, site_m: Array) -> TrackedSky:
    observed, products = raw.observed, raw.products
    tracked = observed.sum(axis=2) >= 2
    slipped = np.where(tracked, (observed & ~raw.slip).sum(axis=2) < 2, raw.slip.any(axis=2))
    band_arcs = {
        band: combinations.breaks(raw.gps_s, observed[..., m], raw.slip[..., m])
        for m, band in enumerate(raw.bands)
    }
    is_sent = observed.sum(axis=0) > tracked.sum(axis=0)[:, None] / 2
    return TrackedSky(
        raw.satellites,
        products.in_shell,
        products.orbits,
        raw.gps_s,
        combinations.arcs(raw.gps_s, tracked, slipped),
        band_arcs,
        dict(zip(raw.bands, is_sent.T, strict=True)),
        site_m,
    )

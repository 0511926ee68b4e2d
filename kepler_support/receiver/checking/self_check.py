"""A real run judges itself, and is repeated with a wider model where that does not fit."""

from functools import partial
from typing import Any

import numpy as np

from kepler_support.core.notes import Note
from kepler_support.models.antennas import NO_PATTERN
from kepler_support.receiver.checking.faults import Fault, Findings, Run, faults_of
from kepler_support.receiver.checking.fit_statistics import Fit, fit_of
from kepler_support.receiver.checking.subsessions import doubt_ends
from kepler_support.records.levels import changed
from kepler_support.records.measurements import Measurements
from kepler_support.records.tuning import Tuning
from kepler_support.results.collecting import RunCollector
from kepler_support.results.records import Solution

UNFIT = "the usual model does not fit"
_NOISE_LEVELS = {
    "codes": ("code_noise_m", "code_multipath_m", "multipath_m", "multipath_walk_m"),
    "ionosphere": ("iono_walk_m",),
    "phases": ("phase_noise_m", "phase_multipath_m", "tropo_walk_m", "tropo_gradient_m"),
    "slow errors": ("orbit_error_m",),
}
_MARGIN = 1.3  # the states take up part of an error, so the innovations show less than there is
_MILD = 3.0  # a factor up to this is a poor site or bad weather, and no cause for alarm
_LARGEST_FACTOR, _LARGEST_LEVEL_M = 1000.0, 1000.0
_OFTEN_UNFIT, _HIDDEN_M = 0.4, 0.05


def judged(run: Run, measurements: Measurements, fix: bool | str) -> Solution:
    """Solve with `run`: once as asked, once more after a fault, and once more if noise is left."""
    result = run(measurements, fix)
    if not result.possible.any():
        return result.solution()
    fit, notes = fit_of(result), []
    is_sound = fit.fits and not fit.broken
    faults, unsure_m = Findings([]) if is_sound else faults_of(run, measurements)
    if faults:
        for fault in faults:
            measurements = measurements.assuming(fault.changes)
        del result  # a day at 1 Hz takes gigabytes
        result = run(measurements, fix)
        fit, notes = fit_of(result), _notes_on_faults(faults, result)
    if not fit.fits:
        factors = _factors(fit)
        del result
        result = run(measurements.assuming(_scaled_levels(measurements.tuning, factors)), fix)
        notes += [_note_on_noise(fit, factors), *_doubt_what_is_left(result)]
    notes += _doubt_position(result, unsure_m) + _doubt_integers(result)
    return result.solution(notes + doubt_ends(run, result, fix))


def _notes_on_faults(faults: list[Fault], result: RunCollector) -> list[Note]:
    tag_ms = np.nan
    if result.solved.any() and "time_tag" in (layout := result.last.model.layout):
        tag_ms = result.last.x[layout["time_tag"][0], 0]
    return [Note(fault.words.format(tag_ms=tag_ms), alarm=True) for fault in faults]


def _factors(fit: Fit) -> dict[str, float]:
    quick, slow = fit.level("phases"), fit.level("slow errors")
    levels = {
        "codes": fit.level("codes"),
        "ionosphere": fit.level("ionosphere"),
        "phases": max(quick, slow),
        # The slower an error, the more of it sinks unseen into the ambiguities.
        "slow errors": slow * slow / max(quick, 1),
    }
    return {of: float(np.clip(_MARGIN * level, 1, _LARGEST_FACTOR)) for of, level in levels.items()}


def _scaled_levels(tuning: Tuning, factors: dict[str, float]) -> dict[str, Any]:
    def times(factor: float, level: Any) -> Any:
        return np.minimum(np.multiply(level, factor), _LARGEST_LEVEL_M)

    return {
        name: changed(getattr(tuning, name), partial(times, factors[of]))
        for of, names in _NOISE_LEVELS.items()
        for name in names
    }


def _note_on_noise(fit: Fit, factors: dict[str, float]) -> Note:
    raised = [f"{factor:.1f} for the {of}" for of, factor in factors.items() if factor > 1.05]
    return Note(
        f"{UNFIT}: {fit.worst.words}. The noise levels are multiplied by"
        f" {', '.join(raised)}, which widens σ",
        alarm=max(factors["codes"], factors["phases"]) > _MILD,
    )


def _doubt_what_is_left(result: RunCollector) -> list[Note]:
    fit = fit_of(result)
    if 2 * result.solved.sum() < result.possible.sum():
        raise ValueError(
            f"no model fits these measurements: {fit.worst.words}. Check that the products are of"
            " the same day, and that the file holds one receiver's ranges"
        )
    if fit.fits:
        return []
    last_m2 = result.covariance[result.solved][-1]
    result.doubt_m2 = (_MARGIN * fit.worst.level) ** 2 * last_m2
    return [Note(f"even so, {fit.worst.words}: trust neither position nor σ", alarm=True)]


def _doubt_position(result: RunCollector, unsure_m: float) -> list[Note]:
    if not unsure_m:
        return []
    result.doubt_m2 = result.doubt_m2 + unsure_m**2 / 3 * np.eye(3)
    words = (
        f"the residuals would allow a position {unsure_m:.2f} m away, without proving it,"
        " and σ is widened by that much"
    )
    return [Note(words, alarm=True)]


def _doubt_integers(run: RunCollector) -> list[Note]:
    """Widen σ if the ambiguities are often far from integers, the only sign of some slow errors.

    An antenna without a calibration has that effect too, and σ allows for it already.
    """
    calibrated = run.catalogue.products.receiver_antenna[0] is not NO_PATTERN
    if not calibrated or run.unfit.sum() <= _OFTEN_UNFIT * (run.solved.sum() + 10):
        return []
    run.doubt_m2 = run.doubt_m2 + _HIDDEN_M**2 * np.eye(3)
    return [
        Note(
            "the ambiguities are often far from whole numbers, so"
            f" σ is widened by {100 * _HIDDEN_M:g} cm on each axis",
            alarm=True,
        )
    ]

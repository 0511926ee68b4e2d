"""Fits a `Scenario`'s errors to the changes that were measured.

Over a lag τ, the variance of a change is 2σ² for white noise, 2σ²(1 - exp(-τ/T)) for an error that
lasts a time T, and σ²τ for a random walk. The variances add, so non-negative least squares finds
each σ². The times are tried one by one.

A large error hides a small one, for which the fit then returns zero or anything. That would matter
as soon as a user takes the large one away. So a level of the site counts as measured only if the
fit is clearly worse without it. Any other gets a typical value.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import nnls

from kepler_support.core.constants import Array
from kepler_support.models.tables import sampling_s
from kepler_support.studies.twin import variogram
from kepler_support.studies.twin.combinations import SystemSeries

Key = tuple[str, Any]  # a field of `Scenario`, and its band or system; None if it has one number

ORBIT_TIME_S = 3600.0  # longer than any lag, so an orbit's error stands for all that drifts
_TIMES_S = (5.0, 10.0, 20.0, 30.0, 60.0, 120.0, 180.0, 300.0)
_MEAN_S = 1200.0  # the codes' constant errors are their means over so long
_CLEARLY_WORSE = 20.0  # a rise of the misfit by this is about 3σ, were the rows independent
_WHITE = ("code_noise_m", "phase_noise_m")
_OF_THE_SITE = (*_WHITE, "code_multipath_m", "phase_multipath_m")
_REAL_TIME_BIAS_M = 0.06  # Galileo's, in both real-time worlds
_UNSTEADY_M = 0.005  # a changing error that final products do not have
_LASTING_S = 60.0  # an error that is quicker averages away within a wait
_HALVINGS = 3  # of a typical level that the data rule out


@dataclass(frozen=True)
class Fit:
    sigmas: dict[Key, float]
    times_s: dict[str, float]  # by their fields
    misfit: float
    assumed: tuple[Key, ...] = ()  # the levels that the data could not tell


def _share(lag_s: Array, time_s: float) -> Array:
    """A change's variance, for an error of σ = 1 that lasts `time_s`."""
    return np.asarray(2 * (1 - np.exp(-lag_s / time_s)))


class Model:
    """The measured variances as a weighted least-squares problem, for one choice of times."""

    def __init__(
        self, tables: list[Array], parts: list[dict[Key, Array]], times_s: dict[str, float]
    ) -> None:
        """Each table's `parts` say what each error of σ = 1 adds to its rows."""
        self.times_s = times_s
        self.keys = list(dict.fromkeys(key for part in parts for key in part))
        blocks = [
            np.column_stack([part.get(key, np.zeros(len(table))) for key in self.keys])
            for table, part in zip(tables, parts, strict=True)
        ]
        lag_s, _, variance_m2, count = np.vstack(tables).T
        # Misfits count relative to the variance. Changes that overlap are no independent evidence.
        trust = np.sqrt(np.minimum(count * lag_s.min() / lag_s, 100))
        weight = trust / np.maximum(variance_m2, 1e-10)
        self._A, self._b = weight[:, None] * np.vstack(blocks), weight * variance_m2

    def fit(self, held: Mapping[Key, float]) -> Fit:
        """The best fit, with some of the σ `held` at given values."""
        is_free = np.array([key not in held for key in self.keys])
        variances = np.array([held.get(key, 0.0) ** 2 for key in self.keys])
        rest = self._b - self._A @ variances
        variances[is_free], misfit = nnls(self._A[:, is_free], rest, maxiter=999)
        sigmas = dict(zip(self.keys, np.sqrt(variances).tolist(), strict=True))
        return Fit(sigmas, self.times_s, misfit**2)

    def room(self, key: Key, fit: Fit) -> float:
        """The σ that this error would need, to stand for all of the fit's errors that last."""
        lasting = [fit.sigmas[one] ** 2 if self._lasts(one[0]) else 0.0 for one in self.keys]
        own = self._A[:, self.keys.index(key)]
        return float(np.sqrt((self._A @ lasting)[own > 0].sum() / own.sum()))

    def _lasts(self, field: str) -> bool:
        time_s = self.times_s.get(field.removesuffix("_m") + "_time_s", np.inf)
        return field not in _WHITE and time_s >= _LASTING_S


def best_fit(models: list[Model], held: Mapping[Key, float] | None = None) -> Fit:
    return min((model.fit(held or {}) for model in models), key=lambda fit: fit.misfit)


def with_typical(models: list[Model], usual: Mapping[str, Any]) -> Fit:
    """The best fit, with the `usual` fields in place of the site's levels that it cannot tell."""
    held: dict[Key, float] = {}
    fit = best_fit(models)
    for key in [key for key in models[0].keys if key[0] in _OF_THE_SITE]:
        limit = fit.misfit + _CLEARLY_WORSE
        if best_fit(models, held | {key: 0.0}).misfit > limit:
            continue
        field, which = key
        held[key] = usual[field] if which is None else usual[field][which]
        if field not in _WHITE:
            # Multipath costs far more time than white noise of its size. In place of that, a
            # typical level would slow the twin down, so it mainly takes the place of what lasts.
            (model,) = [model for model in models if model.times_s == fit.times_s]
            held[key] = float(np.clip(model.room(key, fit), held[key] / 4, held[key]))
        if field == "phase_multipath_m":  # a level that is hidden shows no time either
            time = "phase_multipath_time_s"
            tried_s = {model.times_s[time] for model in models}
            nearest_s = min(tried_s, key=lambda time_s: abs(time_s - usual[time]))
            models = [model for model in models if model.times_s[time] == nearest_s]
        for _ in range(_HALVINGS):
            if best_fit(models, held).misfit <= limit:
                break
            held[key] /= 2
        fit = best_fit(models, held)
    return replace(fit, assumed=tuple(held))


def _times_s(tables: Iterable[Array], fewest_epochs: int = 4) -> list[float]:
    """The correlation times to try. One of only a few epochs cannot be told from white noise."""
    shortest_s = fewest_epochs * min(float(table[:, 0].min()) for table in tables)
    return [time_s for time_s in _TIMES_S if time_s > 0.99 * shortest_s] or [shortest_s]


def of_codes(tables: dict[Any, Array], by_elevation: bool) -> list[Model]:
    """A model for each time that multipath may last, from a table for each band."""
    models = []
    for time_s in _times_s(tables.values()):
        parts: list[dict[Key, Array]] = []
        for band, table in tables.items():
            lag_s, growth2 = table[:, 0], table[:, 1] if by_elevation else np.ones(len(table))
            parts.append(
                {
                    ("code_noise_m", band): 2 * growth2,
                    ("code_multipath_m", band): _share(lag_s, time_s) * growth2,
                    ("multipath_walk_m", None): lag_s,
                }
            )
        models.append(Model(list(tables.values()), parts, {"code_multipath_time_s": time_s}))
    return models


def of_phases(tables: dict[str, Array], gains: dict[str, float], by_elevation: bool) -> list[Model]:
    """Likewise from a table for each system, whose pair has `gains` times one band's variance.

    What grows towards the horizon is put down to the site, and the rest to the satellites.
    """
    models = []
    for site_s, clock_s in product(_times_s(tables.values()), _times_s(tables.values(), 1)):
        parts: list[dict[Key, Array]] = []
        for letter, table in tables.items():
            lag_s, growth2 = table[:, 0], table[:, 1] if by_elevation else np.ones(len(table))
            of_site = gains[letter] * growth2
            parts.append(
                {
                    ("phase_noise_m", letter): 2 * of_site,
                    ("phase_multipath_m", None): _share(lag_s, site_s) * of_site,
                    ("satellite_clock_error_m", letter): _share(lag_s, clock_s),
                    ("orbit_error_m", letter): _share(lag_s, ORBIT_TIME_S),
                }
            )
        times_s = {"phase_multipath_time_s": site_s, "satellite_clock_error_time_s": clock_s}
        models.append(Model(list(tables.values()), parts, times_s))
    return models


def satellite_bias(series: SystemSeries, codes: Fit, phases: Fit, by_elevation: bool) -> Fit:
    """The satellites' constant error. Products that change as a real-time service's do have one
    too, so for those a typical size stands in where the codes' own errors hide it.
    """
    key = "satellite_bias_m", series.letter
    variance_m2, scatter_m2 = _bias_variance_m2(series, codes, by_elevation)
    changing_m = phases.sigmas["satellite_clock_error_m", series.letter]
    typical_m2 = min(_REAL_TIME_BIAS_M**2, variance_m2 + 2 * scatter_m2)
    if changing_m > _UNSTEADY_M and variance_m2 < min(2 * scatter_m2, typical_m2):
        return Fit({key: typical_m2**0.5}, {}, 0.0, assumed=(key,))
    return Fit({key: variance_m2**0.5}, {}, 0.0)


def _bias_variance_m2(series: SystemSeries, codes: Fit, by_elevation: bool) -> tuple[float, float]:
    """The variance of the satellites' constant error, and the scatter of that estimate.

    The phases cannot show a constant. The codes' means do, beyond what their noise explains.
    """
    tracked, interval_s = series.arcs > 0, sampling_s(series.time_s)
    weight = np.where(tracked, series.growth**-2, 0)
    code_m = np.where(tracked, series.code_m, 0)
    clock_m = (weight * code_m).sum(axis=1) / np.maximum(weight.sum(axis=1), 1e-9)

    spans = np.array_split(np.arange(len(tracked)), max(int(series.time_s[-1] / _MEAN_S), 1))
    starts = [span[0] for span in spans if len(span)]
    count = np.add.reduceat(tracked, starts, dtype=float)
    count[count < count.max() / 2] = np.nan
    mean_m = np.add.reduceat(tracked * (code_m - clock_m[:, None]), starts) / count
    growth2 = np.add.reduceat(np.where(tracked, series.growth**2, 0), starts) / count

    lasting = codes.times_s["code_multipath_time_s"] / (count * interval_s)
    kept = 2 * lasting * (1 - lasting * (1 - np.exp(-1 / lasting)))  # of multipath, in a mean
    noise_m2 = np.zeros_like(count)
    for band, share in series.shares.items():
        noise_m2 += share**2 * codes.sigmas.get(("code_noise_m", band), 0) ** 2 / count
        noise_m2 += share**2 * codes.sigmas.get(("code_multipath_m", band), 0) ** 2 * kept
    if by_elevation:
        noise_m2 *= growth2

    row, one, other = variogram.neighbours(growth2)
    if not len(row):
        return 0.0, np.inf
    apart_m = mean_m[row, one] - mean_m[row, other]
    of_both_m2 = noise_m2[row, one] + noise_m2[row, other]
    trust = variogram.is_usual(apart_m) / (growth2[row, one] + growth2[row, other]) ** 2
    share = trust / trust.sum()
    excess_m2 = share @ (apart_m**2 - of_both_m2) / 2
    return max(float(excess_m2), 0.0), float(np.linalg.norm(share * of_both_m2))

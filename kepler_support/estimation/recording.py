"""Keeps what is wanted of the filter's steps. Truth and estimate meet only here."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kepler_support.constants import Array
from kepler_support.estimation.fixing import Fixer
from kepler_support.estimation.layout import Catalogue, Layout
from kepler_support.estimation.results import Batch, Solution
from kepler_support.estimation.screening import IGNORED_M2
from kepler_support.measurements import Measurements, Truth
from kepler_support.models import atmosphere, frames, signal_path


class Update(NamedTuple):
    z: Array
    H: Array
    variance: Array
    innovation: Array
    whitened: Array
    slipped: Array | None


class Step(NamedTuple):
    """The filter after one epoch. x has a column for each run."""

    epoch: int
    x: Array
    P: Array
    layout: Layout
    to_full: Array  # maps x to the full state
    solved: bool
    update: Update | None = None


class BatchRecorder:
    """The receiver's states of many runs, filtered in groups, with fixes if they are asked for."""

    def __init__(
        self, catalogue: Catalogue, gps_s: Array, runs: int, success_level: float | None
    ) -> None:
        self.catalogue, self.gps_s, self.level = catalogue, gps_s, success_level
        self.moving = catalogue.order > 0
        E, own = len(gps_s), 5 + 3 * self.moving
        self.own = np.full((E, own, runs), np.nan)  # position, clock, troposphere, velocity
        self.covariance = np.full((E, 5, 5), np.nan)
        self.velocity_variance = np.zeros((E, 3))
        self.solved = np.zeros(E, bool)
        self.success_rate = np.full(E, np.nan if success_level is None else 0.0)
        self.fixed, self.wrong = np.zeros((2, E, runs), bool)
        self.fixed_position = np.empty((E, 3, 0 if success_level is None else runs))
        self.fixed_covariance = np.full((E, 3, 3), np.nan)
        self.truth: dict[str, Array] = {}

    def watch(self, blocks: Iterable[Measurements], runs: slice) -> Iterator[Measurements]:
        """Pass simulated blocks on without their truth, keeping the part that is scored."""
        E, _, R = self.own.shape
        done = 0
        for block in blocks:
            assert block.truth is not None
            epochs, true = slice(done, done + len(block)), block.truth.arrays()
            for name in ("position_m", "velocity_m_s", "ambiguity_cycles"):
                if name not in self.truth:
                    self.truth[name] = np.empty((E, *true[name].shape[1:]), true[name].dtype)
                self.truth[name][epochs] = true[name]
            for name in ("clock_m", "tropo_m"):
                if name not in self.truth:
                    self.truth[name] = np.empty((R, E))
                self.truth[name][runs, epochs] = true[name].T
            done = epochs.stop
            yield replace(block, truth=None)

    def take(self, steps: Iterable[Step], runs: slice = slice(None)) -> None:
        fixer = None if self.level is None else Fixer(self.catalogue, self.level)
        for step in steps:
            e, x, P = step.epoch, step.x, step.P
            self.own[e, :5, runs], self.covariance[e], self.solved[e] = (
                x[:5],
                P[:5, :5],
                step.solved,
            )
            if self.moving:
                index = step.layout["velocity"]
                self.own[e, 5:, runs], self.velocity_variance[e] = x[index], P[index, index]
            if fixer is not None and step.solved:
                self._try_fix(fixer, step, runs)
            self._take_more(step)
        if not self.solved.any():
            raise ValueError(
                "no epoch can be solved: the start needs five satellites with code and phase on two"
                " bands; lower elevation_mask_deg, or choose other bands or a later window"
            )

    def _try_fix(self, fixer: Fixer, step: Step, runs: slice) -> None:
        e = step.epoch
        self.success_rate[e], fix = fixer.attempt(
            step.x, step.P, step.layout, step.to_full, self.gps_s[e]
        )
        if fix is None:
            return
        self.fixed[e, runs], self.fixed_position[e, :, runs] = fix.passed, fix.position_m
        self.fixed_covariance[e] = fix.covariance_m2
        if "ambiguity_cycles" in self.truth:
            right = fix.combination @ self.truth["ambiguity_cycles"][e].ravel()
            self.wrong[e, runs] = fix.passed & (fix.integers != right[:, None]).any(axis=0)

    def _take_more(self, step: Step) -> None:
        """A batch keeps nothing more."""

    def _common(self, runs: slice | int) -> dict[str, Any]:
        own = self.own.transpose(2, 0, 1)[runs]
        fixed = self.fixed.T[runs]
        position = floating = own[..., :3]
        covariance = float_covariance = self.covariance[:, :3, :3]
        if self.level is not None:
            position = np.where(
                fixed[..., None], self.fixed_position.transpose(2, 0, 1)[runs], floating
            )
            any_fixed = self.fixed.any(axis=1).reshape(-1, 1, 1)
            covariance = np.where(any_fixed, self.fixed_covariance, float_covariance)
        return {
            "time_s": np.round(self.gps_s - self.gps_s[0], 6),
            "solved": self.solved,
            "position_m": position,
            "position_covariance_m2": covariance,
            "float_position_m": floating,
            "float_covariance_m2": float_covariance,
            "velocity_m_s": own[..., 5:] if self.moving else np.broadcast_to(0.0, position.shape),
            "velocity_sigma_m_s": np.sqrt(self.velocity_variance),
            "clock_m": own[..., 3],
            "clock_sigma_m": np.sqrt(self.covariance[:, 3, 3]),
            "tropo_m": own[..., 4],
            "tropo_sigma_m": np.sqrt(self.covariance[:, 4, 4]),
            "fixed": fixed,
            "wrong_fix": self.wrong.T[runs],
            "success_rate": self.success_rate,
        }

    def batch(self) -> Batch:
        return Batch(**self._common(slice(None)), truth=Truth(**self.truth))


class RunRecorder(BatchRecorder):
    """Every state and residual of one run. Of each covariance, little more than its diagonal."""

    def __init__(
        self, catalogue: Catalogue, measurements: Measurements, level: float | None, reduced: bool
    ) -> None:
        super().__init__(catalogue, measurements.gps_s, 1, level)
        self.measurements, self.reduced = measurements, reduced
        self.truth = measurements.truth.arrays() if measurements.truth else {}
        E, K, M = measurements.code_m.shape
        self.size = int(catalogue.index["multipath"].max()) + 1
        self.estimate = np.full((E, self.size), np.nan)
        self.variance = np.full((E, self.size), np.nan, np.float32)
        self.innovation, self.residual, self.whitened = np.full(
            (3, E, 2 * K * M), np.nan, np.float32
        )
        self.reference = np.full((E, M), -1)
        self.rejected, self.slipped = np.zeros((2, E, K, M), bool)
        self.last: Step | None = None

    def _take_more(self, step: Step) -> None:
        e, layout, update = step.epoch, step.layout, step.update
        if self.last is None or self.last.layout is not layout:
            self.states = Layout(
                self.catalogue, layout.observed, layout.observed, layout.reference
            ).keys
            self.states = self.states[self.states < self.size]
            self.places = layout.place[self.states]
            signals = np.ravel_multi_index(layout.signals, layout.observed.shape)
            self.rows = np.append(signals, signals + layout.observed.size)
        self.last = step
        self.estimate[e][self.states] = step.x.take(self.places)
        self.variance[e][self.states] = step.P.diagonal().take(self.places)
        if self.reduced:
            self.reference[e] = layout.reference
        if update is None:
            return
        self.innovation[e][self.rows] = update.innovation[:, 0]
        self.residual[e][self.rows] = (update.z - update.H @ step.x)[:, 0]
        self.whitened[e][self.rows] = update.whitened[:, 0]
        if update.slipped is not None:
            ignored = self.rows[update.variance == IGNORED_M2]
            self.slipped[e], self.rejected[e].flat[ignored] = update.slipped, True
            self.whitened[e, ignored] = self.residual[e, ignored] = np.nan

    def _final_ambiguities(self) -> tuple[Array, Array]:
        assert self.last is not None
        layout = self.last.layout
        k, m = layout.signals
        other = k != layout.reference[m]
        of = self.last.to_full[layout["ambiguity"]]
        A = of[k[other], m[other]] - of[layout.reference[m[other]], m[other]]
        covariance = A @ self.last.P @ A.T
        return A @ self.last.x[:, 0], (covariance + covariance.T) / 2

    def _states(self, values: Array) -> tuple[Array, ...]:
        """Band clocks, ionosphere, ambiguities and multipath, as views where that is possible."""
        E, K, M = self.measurements.code_m.shape
        iono = values[:, 5 : 5 + K]
        ambiguity, multipath = values[:, 5 + K :].reshape(E, 2, M, K).transpose(1, 0, 3, 2)
        e, m = np.nonzero(self.reference >= 0)
        band_clock = np.full((E, M), np.nan)
        band_clock[e, m] = ambiguity[e, self.reference[e, m], m]
        ambiguity[e, self.reference[e, m], m] = np.nan
        return band_clock, iono, ambiguity, multipath

    def solution(self) -> Solution:
        given = self.measurements
        common = self._common(0)
        common["clock_m"] = common["clock_m"] + given.tag_offset_m
        if given.products.niell:
            latitude, _, height = frames.to_geodetic(np.nan_to_num(common["position_m"]))
            modelled = atmosphere.hydrostatic_zenith_m(latitude, height) + signal_path.WET_GUESS_M
            common["tropo_m"] = common["tropo_m"] + modelled
        value = self._states(self.estimate)
        sigma = self._states(np.sqrt(np.abs(self.variance, out=self.variance), out=self.variance))
        innovation, residual, whitened = (
            rows.reshape(len(given), 2, *given.code_m.shape[1:])
            for rows in (self.innovation, self.residual, self.whitened)
        )
        return Solution(
            **common,
            truth=given.truth,
            gps_s=given.gps_s,
            satellites=given.satellites,
            bands=given.bands,
            reference=self.reference,
            band_clock_m=value[0] + given.tag_offset_m[:, None],
            band_clock_sigma_m=sigma[0],
            iono_m=value[1],
            iono_sigma_m=sigma[1],
            ambiguity_cycles=value[2],
            ambiguity_sigma_cycles=sigma[2],
            multipath_m=value[3],
            multipath_sigma_m=sigma[3],
            code_innovation_m=innovation[:, 0],
            phase_innovation_m=innovation[:, 1],
            code_residual_m=residual[:, 0],
            phase_residual_m=residual[:, 1],
            whitened_innovation=whitened,
            rejected=self.rejected,
            slipped=self.slipped,
            final_ambiguities=self._final_ambiguities(),
        )

"""Keeps what is wanted of the filter's estimates, and scores them against the truth."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from kepler_support.ambiguities.resolver import Resolved
from kepler_support.core import execution, notes
from kepler_support.core.constants import Array
from kepler_support.core.notes import Note
from kepler_support.filter.estimates import Estimate, Model, NoStart
from kepler_support.filter.layout import CLOCK, POSITION, TROPO, VELOCITY, Catalogue
from kepler_support.models import atmosphere, frames, signal_path
from kepler_support.records.measurements import Measurements, Truth
from kepler_support.records.terms import PER
from kepler_support.results import consistency
from kepler_support.results.records import Batch, Solution
from kepler_support.results.terms import TermCollector

Collector = TypeVar("Collector", bound="BatchCollector")


class BatchCollector:
    """The receiver's own states of many runs, which come in groups."""

    _KEPT_TERMS: tuple[str, ...] = ("receiver", "band")

    def __init__(self, catalogue: Catalogue, gps_s: Array, runs: int) -> None:
        self.catalogue, self.gps_s, self.moving = catalogue, gps_s, catalogue.order > 0
        E, own = len(gps_s), catalogue.own_size
        self.own = np.full((E, own, runs), np.nan)  # position, clock, troposphere, velocity
        self.covariance = np.full((E, 3, 3), np.nan)  # of the float position
        self.own_variance = np.full((E, own), np.nan)
        self.solved, self.success_rate = np.zeros(E, bool), np.full(E, np.nan)
        self.used, self.fixed, self.wrong = np.zeros((3, E, runs), bool)
        self.whole_position = np.empty((E, 3, runs))  # takes no memory until it is written to
        self.whole_covariance = np.zeros((E, 3, 3))  # summed over the runs that use the integers
        self.unfit = np.zeros(E, bool)
        self.left_out = np.zeros(len(catalogue.products.satellites), int)
        self.truth: dict[str, Array] = {}
        self.last_nees = np.full(runs, np.nan)
        self.terms = TermCollector(catalogue, E, runs, self._KEPT_TERMS)
        self.no_start = NoStart("no satellite is in view")  # the first epoch's cause
        self.doubt_m2: Array | float = 0.0  # of the position, about which model is right

    def withhold_truth(self, blocks: Iterable[Measurements], runs: slice) -> Iterator[Measurements]:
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
            self.terms.take_truth(block.truth.terms, epochs, runs)
            done = epochs.stop
            yield replace(block, truth=None)

    def take(self, estimates: Iterable[Estimate | NoStart], runs: slice = slice(None)) -> None:
        """Store what is wanted of each estimate, and keep none of its large matrices."""
        has_terms = bool(self.catalogue.tuning.terms)
        for _, segment in groupby(self._started(estimates), attrgetter("model")):
            rows = []
            for one in segment:
                self.covariance[one.epoch] = one.P[POSITION, POSITION]
                self.solved[one.epoch] = one.solved
                if one.faults and one.faults.slipped.any():
                    self._doubt_truth(one.epoch, one.faults.slipped)
                if one.integers is not None:
                    self._take_integers(one.epoch, one.integers, runs)
                if has_terms:
                    self.terms.take(one, runs)
                rows.append(self._row(one))
            self.last = one
            self._take_segment(slice(one.epoch + 1 - len(rows), one.epoch + 1), runs, rows)

    def score(self, runs: slice) -> None:
        """Keep the NEES of the runs that were just taken, at the last epoch that they solved."""
        if self.solved.any():
            epoch = np.flatnonzero(self.solved[: self.last.epoch + 1])[-1]
            error_m = self.own[epoch, POSITION, runs].T - self.truth["position_m"][epoch]
            self.last_nees[runs] = consistency.nees(error_m, self.covariance[epoch])

    def _started(self, estimates: Iterable[Estimate | NoStart]) -> Iterator[Estimate]:
        for number, one in enumerate(estimates):
            if isinstance(one, Estimate):
                yield one
            elif number == 0:
                self.no_start = one

    def _why_unsolved(self) -> str:
        return self.no_start.cause

    def _row(self, one: Estimate) -> tuple[Any, ...]:
        return one.x[one.model.layout.own], one.P.diagonal()[one.model.layout.own]

    def _take_segment(self, epochs: slice, runs: slice, rows: list[tuple[Any, ...]]) -> None:
        self.own[epochs, :, runs], self.own_variance[epochs] = zip(*rows, strict=True)

    def _take_integers(self, e: int, integers: tuple[float, Resolved | None], runs: slice) -> None:
        self.success_rate[e], found = integers
        if found is None:
            return
        self.used[e, runs], self.fixed[e, runs] = found.used, found.fixed
        self.unfit[e], self.whole_position[e, :, runs] = found.unfit.all(), found.position_m
        each = np.broadcast_to(found.covariance_m2, (len(found.used), 3, 3))
        self.whole_covariance[e] += each[found.used].sum(axis=0)
        if found.left_out is not None:
            self.left_out += found.left_out
        if "ambiguity_cycles" in self.truth:
            true = self.truth["ambiguity_cycles"][e].ravel()
            differs = found.integers != (found.combination @ np.nan_to_num(true))[:, None]
            if np.isnan(true).any():
                differs &= (abs(found.combination) @ np.isnan(true) == 0)[:, None]
            self.wrong[e, runs] = found.fixed & differs.any(axis=0)

    def _doubt_truth(self, epoch: int, slipped: Array) -> None:
        """If the true integers miss a slip, (K, M), they are unknown for the rest of that arc."""
        true = self.truth.get("ambiguity_cycles")
        if true is None:
            return
        # One band may draw its old integer again by chance, but hardly all of a satellite's.
        is_redrawn = (np.abs(true[epoch] - true[epoch - 1]) > 0).any(axis=1, keepdims=True)
        if not (missed := slipped & ~is_redrawn).any():
            return
        true = self.truth["ambiguity_cycles"] = true.astype(float)  # a copy, and ours to change
        same_arc = np.logical_and.accumulate(true[epoch:] == true[epoch])
        true[epoch:][same_arc & missed] = np.nan

    def _with_integers(self, runs: slice | int) -> tuple[Array, Array]:
        """The positions and their covariance: with the integers where they are used."""
        float_m, float_m2 = self.own.transpose(2, 0, 1)[runs][..., POSITION], self.covariance
        if not self.used.any():
            return float_m, float_m2
        whole_m = self.whole_position.transpose(2, 0, 1)[runs]
        position_m = np.where(self.used.T[runs][..., None], whole_m, float_m)
        count = self.used.sum(axis=1).reshape(-1, 1, 1)
        mean_m2 = self.whole_covariance / np.maximum(count, 1)
        return position_m, np.where(count, mean_m2, float_m2)

    def _lasting_m2(self) -> Array | float:
        """The covariance of the position's errors that no measurement shows."""
        tuning = self.catalogue.tuning
        level_m, upright_m = tuning.lasting_horizontal_m, tuning.lasting_vertical_m
        if not (level_m or upright_m):
            return self.doubt_m2
        axes = frames.local_axes(self.own[self.solved][-1, POSITION, 0])
        return np.asarray(axes.T * np.square([level_m, level_m, upright_m]) @ axes + self.doubt_m2)

    def _common(self, runs: slice | int) -> dict[str, Any]:
        """The fields that a `Batch` and a `Solution` share."""
        if not self.solved.any():
            raise ValueError(f"no epoch can be solved: {self._why_unsolved()}")
        if not np.isnan(self.success_rate).all():
            np.nan_to_num(self.success_rate, copy=False)
        own, lasting_m2 = self.own.transpose(2, 0, 1)[runs], self._lasting_m2()
        position_m, covariance_m2 = self._with_integers(runs)
        own_sigma = np.sqrt(self.own_variance)
        if self.moving:
            velocity_m_s, velocity_sigma_m_s = own[..., VELOCITY], own_sigma[:, VELOCITY]
        else:
            velocity_m_s = np.broadcast_to(0.0, position_m.shape)
            velocity_sigma_m_s = np.zeros((len(self.gps_s), 3))
        return {
            "time_s": np.round(self.gps_s - self.gps_s[0], 6),
            "solved": self.solved,
            "position_m": position_m,
            "position_covariance_m2": covariance_m2 + lasting_m2,
            "float_position_m": own[..., POSITION],
            "float_covariance_m2": self.covariance + lasting_m2,
            "velocity_m_s": velocity_m_s,
            "velocity_sigma_m_s": velocity_sigma_m_s,
            "clock_m": own[..., CLOCK],
            "clock_sigma_m": own_sigma[:, CLOCK],
            "tropo_m": own[..., TROPO],
            "tropo_sigma_m": own_sigma[:, TROPO],
            "fixed": self.fixed.T[runs],
            "wrong_fix": self.wrong.T[runs],
            "success_rate": self.success_rate,
            "terms": self.terms.estimates(runs),
        }

    def batch(self) -> Batch:
        return Batch(**self._common(slice(None)), truth=Truth(**self.truth, terms={}))


class RunCollector(BatchCollector):
    """Every state and residual of one run. Of each covariance, little more than its diagonal."""

    _KEPT_TERMS = PER

    def __init__(self, catalogue: Catalogue, measurements: Measurements, reduced: bool) -> None:
        super().__init__(catalogue, measurements.gps_s, 1)
        self.measurements, self.reduced = measurements, reduced
        self.truth = measurements.truth.arrays() if measurements.truth else {}
        if "ambiguity_cycles" in self.truth:
            for epoch in 1 + np.flatnonzero(measurements.slip[1:].any(axis=(1, 2))):
                self._doubt_truth(int(epoch), measurements.slip[epoch])
        if measurements.truth:
            terms = {name: of[..., None] for name, of in measurements.truth.terms.items()}
            self.terms.take_truth(terms, slice(None), slice(None))
        E, K, M = measurements.code_m.shape
        self.size = catalogue.paper_size
        execution.check_memory(E * (12.0 * self.size + 43 * K * M))  # with the measurements
        self.estimate = np.full((E, self.size), np.nan)
        self.variance = np.full((E, self.size), np.nan, np.float32)
        self.misfits = np.full((3, E, 2 * K * M), np.nan, np.float32)  # before, whitened, after
        self.reference = np.full((E, M), -1)
        self.rejected, self.slipped = np.zeros((2, E, K, M), bool)
        screened = E if catalogue.tuning.screen else 0
        self.unscreened = np.full((screened, 2, K, M), np.nan, np.float32)  # whitened, to judge by
        self.total_multipath = None  # the estimate and its σ, where the filter has two kinds
        self._model: Model | None = None
        self._model_begins = 0
        if np.any(catalogue.tuning.code_multipath_m):
            self.total_multipath = np.full((2, E, K, M), np.nan)
        # Position and clock are four unknowns, and a troposphere without a prior is a fifth.
        self._needed = 5 if np.isinf(catalogue.prior_sigma[TROPO]) else 4

    @cached_property
    def _on_two_bands(self) -> Array:
        return np.asarray((self.measurements.observed.sum(axis=2) > 1).sum(axis=1))

    @property
    def possible(self) -> Array:
        """(E,): the epochs with enough satellites to start from."""
        return np.asarray(self._on_two_bands >= self._needed)

    def position_at(self, epoch: int) -> tuple[Array, Array]:
        """The position at an epoch and its covariance, as the solution will have them."""
        position_m, covariance_m2 = self._with_integers(0)
        return position_m[epoch], covariance_m2[epoch] + self._lasting_m2()

    def _why_unsolved(self) -> str:
        source, most = self.measurements.source, self._on_two_bands.max()
        if source and source.shortage:
            return source.shortage
        if self.possible[0]:
            return self.no_start.cause
        if self.possible.any():
            return (
                f"up to {most} satellites have code and phase on two bands, but they stand too"
                " close together or their codes contradict each other; try another window"
            )
        return (
            f"at most {most} satellites have code and phase on two bands in these"
            f" {len(self.gps_s)} epochs, and {self._needed} are needed; choose another window,"
            " more systems or bands, or a lower elevation_mask_deg"
        )

    def _row(self, one: Estimate) -> tuple[Any, ...]:
        if one.faults:
            self.rejected[one.epoch, *one.model.layout.signals] = one.faults.rejected
            self.slipped[one.epoch] = one.faults.slipped
        if self.catalogue.tuning.screen and (tested := one.faults or one.update):
            self.unscreened[one.epoch][:, *one.model.layout.signals] = tested.whitened.reshape(
                2, -1
            )
        if self.total_multipath is not None:
            self._take_total_multipath(one, self.total_multipath[:, one.epoch])
        if one.update is None:
            unused = np.full_like(one.model.z[0], np.nan)
            return one.x, one.P.diagonal().copy(), unused, unused
        return one.x, one.P.diagonal().copy(), one.update.innovation, one.update.whitened

    def _take_total_multipath(self, one: Estimate, into: Array) -> None:
        """The two kinds are hard to tell apart, so the σ of their sum needs their covariance."""
        if one.model is not self._model:
            self._model, self._model_begins = one.model, one.epoch
        layout = one.model.layout
        a, b = (layout[kind][layout.signals] for kind in ("multipath", "code_multipath"))
        growth = one.model.H[one.epoch - self._model_begins, np.arange(len(b)), b]
        variance = one.P[a, a] + 2 * growth * one.P[a, b] + growth**2 * one.P[b, b]
        into[:, *layout.signals] = one.x[a, 0] + growth * one.x[b, 0], np.sqrt(np.abs(variance))

    def _take_segment(self, epochs: slice, runs: slice, rows: list[tuple[Any, ...]]) -> None:
        model, E = self.last.model, len(rows)
        layout = model.layout
        x, variance, innovation, whitened = (
            np.concatenate(column).reshape(E, -1) for column in zip(*rows, strict=True)
        )
        self.own[epochs, :, 0] = x[:, layout.own]
        self.own_variance[epochs] = variance[:, layout.own]
        states = self.catalogue.keys(layout.observed)
        states = states[states < self.size]
        self.estimate[epochs, states] = x[:, layout.place[states]]
        self.variance[epochs, states] = variance[:, layout.place[states]]
        if self.reduced:
            self.reference[epochs] = layout.reference

        residual = (model.z[:E] - model.H[:E] @ x[..., None])[..., 0]
        signals = np.ravel_multi_index(layout.signals, layout.observed.shape)
        unused = np.isnan(innovation)
        unused[:, : len(signals)] |= self.rejected[epochs, *layout.signals]
        whitened[unused] = residual[unused] = np.nan
        codes_and_phases = np.append(signals, signals + layout.observed.size)
        self.misfits[:, epochs, codes_and_phases] = innovation, whitened, residual

    def _final_ambiguities(self) -> tuple[Array, Array]:
        layout, T = self.last.model.layout, self.last.model.T
        k, m = layout.signals
        other = k != layout.reference[m]
        k, m, places = k[other], m[other], layout["ambiguity"]
        states = np.eye(len(layout))
        A = T.design(states[places[k, m]] - states[places[layout.reference[m], m]])
        covariance = A @ self.last.P @ A.T
        return A @ self.last.x[:, 0], (covariance + covariance.T) / 2

    def _states(self, values: Array) -> tuple[Array, ...]:
        """Band clocks, ionosphere, ambiguities and multipath, as views where that is possible."""
        iono, ambiguity, multipath = (
            self.catalogue.of_kind(values, name) for name in ("iono", "ambiguity", "multipath")
        )
        e, m = np.nonzero(self.reference >= 0)
        band_clock = np.full(self.reference.shape, np.nan)
        band_clock[e, m] = ambiguity[e, self.reference[e, m], m]
        ambiguity[e, self.reference[e, m], m] = np.nan
        return band_clock, iono, ambiguity, multipath

    def _notes_on_integers(self) -> Iterator[Note]:
        """Say where the integers could not be used.

        Even with sound data, their test fails now and then. So an epoch or a satellite is reported
        only if that happened more often than once in 500 epochs, and more than twice.
        """
        chance = 2 + self.solved.sum() // 500
        if np.isnan(self.success_rate).all():
            return
        if not self.catalogue.products.biases.fixable.any():
            yield Note("no phase bias is fit for the integers, so the float solution stands")
        if self.unfit.sum() > chance:
            yield Note(
                f"no integers fit the phases in {self.unfit.sum()} of {self.solved.sum()} epochs,"
                " and the float solution stands there"
            )
        counts = zip(self.measurements.satellites, self.left_out, strict=True)
        if unfit := [f"{name} in {count} epochs" for name, count in counts if count > chance]:
            yield Note(f"left float, as no integers fit their phases: {', '.join(unfit)}")

    def solution(self, findings: Iterable[Note] = ()) -> Solution:
        given = self.measurements
        common = self._common(0)
        common["clock_m"] = common["clock_m"] + given.tag_offset_m
        if given.products.niell:
            latitude, _, height = frames.to_geodetic(np.nan_to_num(common["position_m"]))
            modelled = atmosphere.hydrostatic_zenith_m(latitude, height) + signal_path.WET_GUESS_M
            common["tropo_m"] = common["tropo_m"] + modelled
        found = [*findings, *self._notes_on_integers()]
        value = self._states(self.estimate)
        sigma = self._states(np.sqrt(np.abs(self.variance, out=self.variance), out=self.variance))
        innovation, whitened, residual = self.misfits.reshape(3, -1, 2, *given.code_m.shape[1:])
        return Solution(
            **common,
            truth=given.truth
            and replace(given.truth, ambiguity_cycles=self.truth.get("ambiguity_cycles")),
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
            notes=notes.texts(found),
            alarms=notes.alarms(found),
            _total_multipath=self.total_multipath,
        )

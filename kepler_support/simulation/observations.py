"""Draws the terms of Eq. (1)-(2), for blocks of epochs and groups of runs that fit the cache."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kepler_support.core import checks
from kepler_support.core.checks import Seed
from kepler_support.core.constants import Array, iono_factors, wavelengths_m
from kepler_support.models.signal_path import Effects, known_terms_in_view
from kepler_support.records.measurements import Measurements, Truth, block_slices, longest_block
from kepler_support.records.states import paper_table, term_table
from kepler_support.records.tuning import Tuning, noise_growth
from kepler_support.simulation import stage, true_states
from kepler_support.simulation.processes import Processes

if TYPE_CHECKING:
    from kepler_ppp import Scenario

_BY_EPOCH = ("gps_s", "code_m", "phase_m", "slip", "tag_offset_m")
_GROUP = 1000  # runs that pass through the filter together


@dataclass(frozen=True)
class Parts(Effects):
    """The summands of a block of epochs. Each broadcasts to (E, K, M, R); some are float32."""

    wavelength: Array
    q2: Array
    tropo_mapping: Array
    ambiguity: Array
    receiver_phase_bias: Array
    receiver_clock: Array
    tropo: Array
    slant_iono: Array
    multipath: Array
    phase_noise: Array
    code_noise: Array
    phase_terms: Array | float  # what the states beyond Eq. (5) add
    code_terms: Array | float
    measured: Callable[[Array, Array], Measurements]  # puts code and phase beside their truth


class Simulation:
    """A scenario and a seed."""

    def __init__(self, scenario: "Scenario", seed: Seed, noise: bool = True) -> None:
        self._scenario, self._seed = scenario, checks.seed(seed) if noise else None
        self.stage, self.tuning = stage.build(scenario, checks.seed(seed)), Tuning.of(scenario)
        self.notes = self.stage.notes
        is_drawn = scenario.motion != "static" and scenario.route == "random"
        self.has_random_route = is_drawn or scenario.position_walk_m > 0

    def draw(self, runs: int) -> Iterator[Parts]:
        """As many runs as can be held whole."""
        most = checks.MAX_MEASUREMENTS // (self.stage.tracked.size * len(self.tuning.bands))
        return self._blocks(0, checks.whole("runs", runs, 1, min(_GROUP, most)))

    def groups(self, runs: int) -> list[tuple[slice, Iterator[Parts]]]:
        epochs = len(self.stage.gps_s)
        checks.whole(f"runs of {epochs} epochs", runs, 1, checks.MAX_POSITIONS // epochs)
        parts = [slice(first, min(first + _GROUP, runs)) for first in range(0, runs, _GROUP)]
        return [(part, self._blocks(part.start, part.stop - part.start)) for part in parts]

    def join(self, blocks: Iterable[Measurements]) -> list[Measurements]:
        """Each run whole. The blocks are held one at a time."""
        own: dict[str, Array] = {}
        states: dict[str, Array] = {}
        terms: dict[str, Array] = {}
        done = 0
        for block in blocks:
            assert block.truth is not None
            epochs = slice(done, done + len(block))
            self._append(own, {name: getattr(block, name) for name in _BY_EPOCH}, epochs)
            self._append(states, block.truth.arrays(), epochs)
            self._append(terms, block.truth.terms, epochs)
            done = epochs.stop
        whole = replace(block, truth=Truth(**states, terms=terms), **own)  # type: ignore[arg-type]
        return [whole.run(index) for index in range(whole.code_m.shape[3])]

    def _append(self, whole: dict[str, Array], block: dict[str, Array], epochs: slice) -> None:
        for name, part in block.items():
            if name not in whole:
                whole[name] = np.empty((len(self.stage.gps_s), *part.shape[1:]), part.dtype)
            whole[name][epochs] = part

    def _blocks(self, first_run: int, runs: int) -> Iterator[Parts]:
        s, world, windup = self._scenario, self.stage, None
        random = Processes(self._seed, first_run, runs, s.interval_s)
        K, M = world.tracked.shape[1], len(s.bands)
        kinds = [kind for kind in term_table(world.products, self.tuning) if kind.stream]
        rows = {kind.name: kind for kind in paper_table(world.products, self.tuning)}
        longest = min(longest_block(K), 1 + 400_000 // (K * M * runs))
        for part in block_slices(len(world.gps_s), longest):
            gps_s, position = world.gps_s[part], world.position_m[part]
            E = len(gps_s)
            known = known_terms_in_view(
                world.products, gps_s, position, np.zeros(E), windup, world.tracked[part]
            )
            heard = world.tracked[part, :, None] & world.carried
            known = replace(known, distance=np.where(heard, known.distance, np.nan))
            geometry, windup = known.geometry, known.windup_cycles[-1]

            clock, tropo, iono, multipath = (
                true_states.of_table_iii(rows[name], random, world, part)
                for name in ("clock", "tropo", "iono", "multipath")
            )
            clock = clock.astype(float)

            growth = noise_growth(geometry.elevation_rad)[..., None] if s.elevation_weights else 1
            phase_sigma_m = growth * np.asarray(self.tuning.phase_noise_m)
            code_sigma_m = growth * np.asarray(self.tuning.code_noise_m)
            phase_noise = random.white("phase noise", phase_sigma_m, (E, K, M))
            code_noise = random.white("code noise", code_sigma_m, (E, K, M))

            drawn = {kind.name: true_states.draw(kind, random, world, part) for kind in kinds}
            code_terms, phase_terms = true_states.ranges_m(kinds, drawn, geometry, heard, world)

            further_multipath = None
            if np.any(self.tuning.code_multipath_m):
                further_multipath = (
                    np.asarray(growth, np.float32)[..., None] * drawn["code_multipath"]
                )

            ambiguity, bias = world.ambiguities(part), world.receiver_phase_bias_m
            truth = Truth(
                position, world.velocity_m_s[part], clock, tropo, iono, multipath, ambiguity,
                np.broadcast_to(bias, (E, M)), known.windup_cycles,
                {term.name: drawn[term.name] for term in s.terms}, further_multipath,
            )  # fmt: skip
            yield Parts(
                **{f.name: getattr(known, f.name)[..., None] for f in fields(Effects)},
                wavelength=wavelengths_m(s.bands)[:, None],
                q2=iono_factors(s.bands)[:, None].astype(np.float32),
                tropo_mapping=geometry.tropo_mapping[..., None, None],
                ambiguity=ambiguity[..., None],
                receiver_phase_bias=bias[:, None],
                receiver_clock=clock[:, None, None],
                tropo=tropo[:, None, None],
                slant_iono=(geometry.iono_mapping[..., None].astype(np.float32) * iono)[:, :, None],
                multipath=multipath,
                phase_noise=phase_noise,
                code_noise=code_noise,
                phase_terms=phase_terms,
                code_terms=code_terms,
                measured=partial(
                    Measurements,
                    gps_s,
                    slip=np.broadcast_to(world.locks[part], (E, K, M)).copy(),
                    tag_offset_m=np.zeros(E),
                    products=world.products,
                    tuning=self.tuning,
                    truth=truth,
                    origin_gps_s=world.gps_s[0],
                ),
            )

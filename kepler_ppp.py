"""P. Henkel, "Precise Point Positioning with Kepler", as code, in the order of its sections.

    import kepler_ppp as kp

    solution = kp.solve(kp.simulate(kp.Scenario(), seed=0))

Shapes count E epochs, K satellites, M bands and R runs; the state has n entries. Lengths, clock
offsets and phases are in metres. What the paper cites or takes for granted is in `kepler_support`.

WORLDS: four dicts of `Scenario` fields, with the errors measured at a good station, for epochs 30 s
    apart: "perfect products", "final products", "good real time" and "rough real time".
CORRECTIONS: the names of the terms of Eq. (3)-(4) that `leave_out` takes.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kepler_support import doors
from kepler_support.core import checks, execution, injected, workers
from kepler_support.core.checks import Seed
from kepler_support.core.constants import Array, BandName, iono_factors, wavelengths_m
from kepler_support.core.exercises import check
from kepler_support.core.notes import DataWarning, warn_of
from kepler_support.doors import load, sample_files, write_files
from kepler_support.filter import algebra, arguments, starting, tracking
from kepler_support.filter.algebra import Transform, Whitening
from kepler_support.filter.handover import take_over
from kepler_support.filter.layout import Catalogue, Layout
from kepler_support.filter.screening import screened
from kepler_support.filter.steps import Estimate, Model, NoStart, Setup, Update
from kepler_support.filter.tracking import Segment
from kepler_support.integers.resolving import Resolver
from kepler_support.integers.search import decorrelation, integer_least_squares
from kepler_support.models import motion, space_segment
from kepler_support.models.code_position import fill_gaps, rough_positions
from kepler_support.models.frames import dot, local_axes
from kepler_support.models.network import Network, tracks
from kepler_support.models.signal_path import Geometry, known_terms_in_view
from kepler_support.records import fields
from kepler_support.records.levels import PerBand, PerSystem
from kepler_support.records.measurements import Corrected, Measurements
from kepler_support.records.shells import Shell
from kepler_support.records.terms import Term
from kepler_support.records.tracked_sky import TrackedSky
from kepler_support.records.tuning import Tuning
from kepler_support.records.worlds import WORLDS
from kepler_support.results import stopping
from kepler_support.results.collecting import BatchCollector, RunCollector
from kepler_support.results.network import NetworkErrors, orbit_sigmas
from kepler_support.results.positions import write_positions
from kepler_support.results.records import COMPONENTS, Batch, Solution, Summary
from kepler_support.results.steps import Step, steps_of
from kepler_support.results.waits import Waits
from kepler_support.simulation import constellation, stage, studies
from kepler_support.simulation.drawing import Parts, Simulation
from kepler_support.simulation.stage import Sky

if TYPE_CHECKING:
    from kepler_support import plot
    from kepler_support.studies.cases import read_cases

__version__ = "0.5.0"
__all__ = [
    "CORRECTIONS", "WORLDS", "Batch", "DataWarning", "Measurements", "Network", "Scenario", "Shell",
    "Solution", "Summary", "Term", "Tuning", "Waits", "check", "covariance_analysis",
    "decorrelation", "design_matrix", "filter_steps", "initialize", "integer_least_squares",
    "iono_factors", "load", "local_axes", "monte_carlo", "network_analysis", "plot", "precorrect",
    "predict", "process_model", "read_cases", "read_parameters", "sample_files", "simulate",
    "simulate_runs", "sky", "solve", "state_layout", "sweep", "transformation", "twin",
    "update", "waits", "wavelengths_m", "write_files", "write_positions",
]  # fmt: skip


# Section V-A: the scenario


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Everything that a simulation depends on. The defaults are the paper's Tables I to III.

    A noise level is a σ. A "walk" is a random walk's change over one second. A level "by band" is
    one number, a list in the order of `bands`, or a dict by name or frequency that may hold more. A
    level "by system" is one number, or a dict by "E", "G" and, if they differ, "shells".

    latitude_deg, longitude_deg, height_m: the receiver's place, on WGS 84.
    start_s, duration_s, interval_s: the first epoch's time, the span (both ends count), the step.
    elevation_mask_deg: five satellites must be above it at the start. A list gives the masks of
        equal sectors of azimuth, clockwise, the first centred on north.
    bands: two or more of E1, E5a, E5b, E5, E6, L1, L2 and L5, or frequencies in MHz. The first name
        sets the system. With both E1 and L1, GPS flies too, and each system needs two.
    code_noise_m, phase_noise_m: white noise, by band.
    multipath_m, multipath_walk_m: the paper's code multipath as a satellite appears, and its walk.
    position_walk_m, clock_walk_m: the walks of the receiver's position and of its clock.
    tropo_walk_m, iono_walk_m: the walks of the zenith delays.
    walker, semi_major_axis_m, inclination_deg: (satellites, planes, phasing), and their circles.
    orbits: None for that pattern, "gps" for GPS's 24 slots, an SP3 file, or the sky of a `twin`.
    receiver_bias_m: a constant delay of each band's codes.
    orbit_error_m, orbit_error_time_s: a Gauss-Markov error of each satellite's range, by system,
        and its correlation time.
    satellite_clock_error_m, satellite_clock_error_time_s: a second such error.
    phase_multipath_m, phase_multipath_time_s: a Gauss-Markov error of each signal's phase.
    system_offset_walk_m: the walk of the offset between two systems' clocks.
    motion: "static", or the highest derivative in the state: "velocity" or "acceleration".
    velocity_walk_m_s, acceleration_walk_m_s2: the walk of that derivative.
    route, speed_m_s: "random" is drawn from that walk, and gets a warning if it strays 50 km in
        height. A "drive" is level, with a turn every minute. Both set off at this speed.
    outage_s: the start and the length of a loss of all signals.
    terms, shells: error sources of your own, each a `Term`; further satellites, each a `Shell`.
    iono_prior_m: what a network's corrections leave of a rising satellite's zenith ionosphere.
    elevation_weights: the two noises, `code_multipath_m` and `phase_multipath_m` are then those at
        the zenith, and grow about as 1/sin(elevation).
    code_multipath_m, code_multipath_time_s: a Gauss-Markov error of each signal's code, by band.
    satellite_bias_m: a constant error of each satellite's range, by system.
    tropo_prior_m: if finite, the first zenith delay has this σ round 2.3 m, and the filter knows.

    >>> kp.Scenario(bands=("L1", "L2"), orbits="gps", code_noise_m=0.3).interval_s
    1.0
    """

    # Table I, and the times and the mask, which the paper does not give
    latitude_deg: float = 48.084836
    longitude_deg: float = 11.277638
    height_m: float = 580.0
    start_s: float = 0.0
    duration_s: float = 600.0
    interval_s: float = 1.0
    elevation_mask_deg: float | tuple[float, ...] = 5.0

    # Table II: one value for each band, or one for all
    bands: tuple[BandName, ...] = ("E1", "E5", "E6")
    code_noise_m: PerBand = (0.30, 0.02, 0.02)
    phase_noise_m: PerBand = 0.003

    # Table III, and the multipath that a satellite starts with
    multipath_m: float = 1.0
    position_walk_m: float = 0.0
    clock_walk_m: float = 10.0
    tropo_walk_m: float = 0.002 / math.sqrt(60)
    iono_walk_m: float = 0.010 / math.sqrt(60)
    multipath_walk_m: float = 0.01

    # The constellation: (satellites, planes, phasing), unless `orbits` is "gps" or an SP3 file
    walker: tuple[int, int, int] = (24, 3, 1)
    semi_major_axis_m: float = 29_599_800.0
    inclination_deg: float = 56.0
    orbits: str | TrackedSky | None = None

    # Terms of Eq. (1)-(2) that the paper leaves out for Kepler, with their correlation times
    receiver_bias_m: float = 0.0
    orbit_error_m: PerSystem = 0.0
    orbit_error_time_s: float = 3600.0
    satellite_clock_error_m: PerSystem = 0.0
    satellite_clock_error_time_s: float = 300.0
    phase_multipath_m: float = 0.0
    phase_multipath_time_s: float = 60.0

    # With both E1 and L1 among the bands, GPS flies too, on a time of its own
    system_offset_walk_m: float = 0.001

    # Section IV-A: "static", or a receiver whose "velocity" or "acceleration" is a state
    motion: str = "static"
    velocity_walk_m_s: float = 1.0
    acceleration_walk_m_s2: float = 0.5
    route: str = "random"
    speed_m_s: float = 10.0
    outage_s: tuple[float, float] = (0.0, 0.0)

    # Beyond the paper: further states and satellites, and a network's ionosphere
    terms: tuple[Term, ...] = ()
    shells: tuple[Shell, ...] = ()
    iono_prior_m: float = math.inf

    # What a real station has besides
    elevation_weights: bool = False
    code_multipath_m: PerBand = 0.0
    code_multipath_time_s: float = 120.0
    satellite_bias_m: PerSystem = 0.0
    tropo_prior_m: float = math.inf

    def __post_init__(self) -> None:
        fields.scenario(self)

    def __repr__(self) -> str:
        return fields.changed_fields(self)


def sky(scenario: Scenario) -> Sky:
    """Where all satellites of a `scenario` are, and which are in view. Returns a `Sky`."""
    checks.instance("scenario", scenario, Scenario)
    return stage.sky(scenario)


# Section II: the measurement model


def simulate(scenario: Scenario | None = None, seed: Seed = 0) -> Measurements:
    """Raw code and phase by Eq. (1)-(2). Returns `Measurements`, with the truth attached.

    scenario: by default the paper's.
    seed: a whole number, or a tuple of them. The same seed gives the same run.

    >>> kp.simulate(kp.Scenario(duration_s=60), seed=1)
    Measurements(61 epochs, 8 satellites, bands E1/E5/E6)
    """
    return simulate_runs(scenario or Scenario(), 1, seed)[0]


def simulate_runs(scenario: Scenario, runs: int, seed: Seed = 0) -> list[Measurements]:
    """Returns the `Measurements` that `monte_carlo` filters for this `scenario` and `seed`.

    runs: how many, up to 1000.
    """
    checks.instance("scenario", scenario, Scenario)
    simulation = Simulation(scenario, seed)
    return simulation.join(map(_measure, simulation.draw(runs)))


def _measure(t: Parts) -> Measurements:
    """Eq. (1) and (2). The `Term`s, and the errors that Kepler is free of, are in `*_terms`."""
    path = t.distance + t.travel_time + t.earth_rotation + t.tides + t.antenna_offset
    path = path + t.satellite_clock + t.relativity
    shared = t.receiver_clock + t.tropo_mapping * t.tropo
    iono = t.q2 * t.slant_iono

    of_phase = t.wavelength * t.ambiguity + t.windup + t.antenna_variation + t.phase_bias
    of_phase = of_phase + t.receiver_phase_bias + t.phase_terms
    phase = path + of_phase + shared + (t.phase_noise - iono)  # Eq. (1)
    of_code = t.code_bias + t.code_terms
    code = path + of_code + shared + (t.code_noise + iono + t.multipath)  # Eq. (2)
    return t.measured(code, phase)


# Section III-A: pre-correction

_ON_BOTH = (
    "travel_time", "earth_rotation", "tides", "satellite_clock", "relativity", "antenna_offset",
    "hydrostatic",
)  # fmt: skip
_ON_PHASE = ("windup", "antenna_variation", "phase_bias")
_ON_CODE = ("code_bias",)
CORRECTIONS = _ON_BOTH + _ON_PHASE + _ON_CODE


def precorrect(
    measurements: Measurements, near_m: ArrayLike | None = None, leave_out: Iterable[str] = ()
) -> Corrected:
    """Eq. (3)-(4): take off all that is known from the `measurements`. Returns a `Corrected`.

    near_m: a rough ECEF position, (3,) or (E, 3); by default the codes give it.
    leave_out: those of the `CORRECTIONS` that are not to be applied.
    """
    checks.instance("measurements", measurements, Measurements)
    raw, omitted = measurements, checks.choices("leave_out", leave_out, CORRECTIONS)
    if near_m is None:
        near_m = rough_positions(raw.products, raw.gps_s, raw.code_m)
    return _precorrect(raw, checks.positions("near_m", near_m, len(raw)), None, omitted)


def _precorrect(
    raw: Measurements, near_m: Array, windup_before: Array | None, leave_out: set[str]
) -> Corrected:
    near_m = fill_gaps(raw.gps_s, np.broadcast_to(near_m, (len(raw), 3)))
    place = raw.products, raw.gps_s, near_m, raw.tag_offset_m
    known = known_terms_in_view(*place, windup_before, raw.heard)
    applied = {name: getattr(known, name) for name in CORRECTIONS if name not in leave_out}
    # Of the distance, the part eᵀx_u stays in the measurement and the satellite's part goes.
    orbit = known.distance - dot(known.geometry.direction, near_m[:, None])[..., None]
    both = orbit + raw.tag_offset_m[:, None, None] + sum(applied.get(n, 0) for n in _ON_BOTH)
    runs = (..., None) if raw.code_m.ndim == 4 else (...,)
    phase = raw.phase_m - (both + sum(applied.get(name, 0) for name in _ON_PHASE))[runs]  # Eq. (3)
    code = raw.code_m - (both + sum(applied.get(name, 0) for name in _ON_CODE))[runs]  # Eq. (4)
    return Corrected(code, phase, known.geometry, applied, known.windup_cycles)


def state_layout(measurements: Measurements, reference: str | None = None) -> Layout:
    """Returns the `Layout` of Eq. (5)-(6) at the first epoch of the `measurements`.

    reference: the name of the reference satellite of Eq. (7); by default the highest.
    """
    checks.instance("measurements", measurements, Measurements)
    catalogue = Catalogue.of(measurements)
    elevation = precorrect(measurements[:1]).geometry.elevation_rad[0]
    return tracking.first_layout(catalogue, measurements.observed[0], elevation, reference)


def design_matrix(geometry: Geometry, layout: Layout) -> Array:
    """Returns H of z = Hx: the right sides of Eq. (4) and (3), for the full state of a `layout`.

    geometry: `precorrect(...).geometry`. H is (E, 2·signals, n) for all its epochs, and (2·signals,
        n) for `geometry[i]`.
    """
    k, m = layout.signals
    code, phase = np.arange(2 * len(k)).reshape(2, -1)
    bands = layout.catalogue.products.bands
    iono = geometry.iono_mapping[..., k] * iono_factors(bands)[m]
    H = np.zeros((*iono.shape[:-1], len(layout), 2 * len(k))).mT
    both = np.append(k, k)
    H[..., :3] = geometry.direction[..., both, :]
    H[..., layout["clock"]] = 1
    H[..., layout["tropo"]] = geometry.tropo_mapping[..., both]
    H[..., code, layout["iono"][k]], H[..., phase, layout["iono"][k]] = +iono, -iono
    H[..., phase, layout["ambiguity"][k, m]] = wavelengths_m(bands)[m]
    H[..., code, layout["multipath"][k, m]] = 1
    layout.enter_terms(H, geometry)
    return H


# Section III-B: the parameter mapping


def transformation(layout: Layout) -> Array:
    """Returns T of Eq. (10), (n - 1, n), from the full state of a `layout` to the reduced one."""
    return np.asarray(_mapping(layout)[layout.reduced_order])


def _mapping(layout: Layout) -> Array:
    """Eq. (7) as a square matrix.

    Each band clock takes the place of the ambiguity that it swallows. The plain clock keeps its
    place as a passenger: no measurement sees it, but a satellite that rises needs it, for its
    multipath is known to be small only before Eq. (7) is applied.
    """
    T = np.eye(len(layout))
    for m, k in enumerate(layout.reference):
        if k >= 0:
            wavelength, signals = layout.catalogue.wavelength_m[m], layout.tracked[:, m]
            reference = layout["ambiguity"][k, m]
            T[layout["ambiguity"][signals, m], reference] = -1  # ΔN = N - N_ref
            T[layout["multipath"][signals, m], reference] = -wavelength  # Δρ_MP - λ N_ref
            T[reference, [layout["clock"], reference]] = 1, wavelength  # cδτ + λ N_ref
    return T


# Section IV-A: the state space model


def process_model(layout: Layout, step_s: float) -> tuple[Array, Array]:
    """Returns Φ and the covariance Q of η in Eq. (12), each (n, n), for the state of a `layout`.

    step_s: the time to the next epoch. For the paper's states, Φ = I and Q is Table III.
    """
    states, keys = layout.catalogue, layout.keys
    decay = np.exp(-step_s / states.correlation_s[keys])
    stationary = np.where(decay < 1, layout.prior_variance, 0)
    Phi, Q = np.diag(decay), np.diag(states.walk[keys] ** 2 * step_s + stationary * (1 - decay**2))
    Q[3, 3] = min(Q[3, 3], 1e6)  # a kilometre is as good as no idea, and more would cost digits
    if states.order:
        kinds = ("position", "velocity", "acceleration")[: states.order + 1]
        moving = np.ix_(*2 * [np.concatenate([layout[kind] for kind in kinds])])
        walks = states.tuning.velocity_walk_m_s, states.tuning.acceleration_walk_m_s2
        Phi[moving], unit_Q = motion.dynamics(states.order, step_s)
        Q[moving] += walks[states.order - 1] ** 2 * unit_Q
    return Phi, Q


def predict(
    x: ArrayLike, P: ArrayLike, Q: ArrayLike, Phi: ArrayLike | None = None
) -> tuple[Array, Array]:
    """Eq. (12). Returns x and P at the next epoch.

    x, P: the state, (n,) or (n, R) for R runs, and its covariance, (n, n).
    Q, Phi: the process noise and Φ, each (n, n). A vector or one number stands for a diagonal, and
        a Phi of None for the identity.
    """
    return _predict(*arguments.for_predict(x, P, Q, Phi))


def _predict(x: Array, P: Array, Q: Array, Phi: Array | None) -> tuple[Array, Array]:
    if Phi is None:
        return x, P + Q
    if Phi.ndim == 1:
        return (Phi * x.T).T, np.outer(Phi, Phi) * P + Q
    P = Phi @ P @ Phi.T
    return Phi @ x, (P + P.T) / 2 + Q


def update(
    x: ArrayLike, P: ArrayLike, z: ArrayLike, H: ArrayLike, variance: ArrayLike
) -> tuple[Array, Array, Array, Array]:
    """The Kalman update. Returns x, P, the innovation z - Hx, and that whitened to a σ of 1.

    x, P: the predicted state, (n,) or (n, R) for R runs, and its covariance, (n, n).
    z, H, variance: measurements, (m,) or (m, R); their matrix, (m, n); the diagonal of R, (m,).

    >>> x, P, *_ = kp.update(x=[10], P=[[1]], z=[12], H=[[1]], variance=[1])
    >>> print(x.round(3), P.round(3))
    [11.] [[0.5]]
    """
    return _update(*arguments.for_update(x, P, z, H, variance))[:4]


def _update(x: Array, P: Array, z: Array, H: Array, variance: Array) -> Update:
    """With S = H P Hᵀ + R = L Lᵀ and W = L⁻¹ H P, the gain K = P Hᵀ S⁻¹ is Wᵀ L⁻¹."""
    innovation = z - H.dot(x)
    HP = H @ P
    whiten = Whitening(H @ HP.T, variance)  # L⁻¹
    W, whitened = whiten @ HP, whiten @ innovation
    x = x + W.T.dot(whitened)  # x + K (z - H x)
    P = P - W.T @ W  # P - K H P, and exactly symmetric
    return Update(x, P, innovation, whitened, whiten)


# Section IV-B: initialization


def initialize(
    z: Array, H: Array, variance: Array, prior_variance: Array, prior_mean: Array | None = None
) -> tuple[Array, Array]:
    """Eq. (13)-(14). Returns the full state, (n,), and its covariance, (n, n), from one epoch.

    z, H, variance: as in `update`.
    prior_variance, prior_mean: each (n,), as a layout gives them. States of infinite variance are
        fitted. The others, such as the multipath, start at their mean, or at zero. They still
        disturb the fit, so they enter its weights and its covariance, cross terms included.
    """
    given = arguments.for_initialize(z, H, variance, prior_variance, prior_mean)
    z, H, variance, prior_variance, prior_mean = given
    free = np.isinf(prior_variance)
    prior = np.where(free, 0, prior_variance)
    whiten = Whitening((H * prior) @ H.T, variance).matrix
    gain = np.zeros(H.T.shape)
    gain[free] = algebra.left_inverse(whiten @ H[:, free]) @ whiten
    x = gain @ z
    if prior_mean is not None:
        x = (x.T + prior_mean).T
    x += gain @ (z - H @ x)  # for the prior means, and for what rounding lost of z's 20,000 km
    leak = np.eye(len(x)) - gain @ H  # how the states that were not fitted pass into the error
    P = (leak * prior) @ leak.T + (gain * variance) @ gain.T
    return x, (P + P.T) / 2


# Section IV: the filter


def _kalman_filter(blocks: Iterable[Measurements], setup: Setup) -> Iterator[Estimate | NoStart]:
    """The one filter: simulated or real, static or moving, with a column of x for each run."""
    last: Estimate | None = None
    done = 0
    for block in blocks:
        first = done
        while rest := block[done - first :]:
            if last is None or last.is_lost:
                found = _start(rest[:1], done, setup, None if last else setup.reference)
                last = found if isinstance(found, Estimate) else last
                done += 1
                yield found
            else:
                for estimate in _follow(last, _models(rest, last, setup)):
                    last, done = estimate, done + 1
                    yield estimate


def _start(
    raw: Measurements, epoch: int, setup: Setup, reference: str | None
) -> Estimate | NoStart:
    """Section IV-B on one epoch, repeated until H is evaluated at the position that it gives."""
    guess = starting.first_guess(raw)
    for _ in range(starting.MOST_TRIES):
        if isinstance(guess, NoStart):
            return guess
        corrected = _precorrect(raw, guess.near_m, None, setup.leave_out)  # Eq. (3)-(4)
        geometry = corrected.geometry[0]
        layout = tracking.first_layout(
            setup.catalogue, guess.observed, geometry.elevation_rad, reference
        )
        z, H = layout.stack(corrected), design_matrix(geometry, layout)
        variance = layout.noise_variance(geometry.elevation_rad)
        if obstacle := starting.obstacle(H, layout):
            return obstacle
        prior = guess.prior_variance(layout), layout.prior_mean
        x, P = initialize(z, H, variance, *prior)  # Eq. (13)
        better = starting.next_guess(guess, x, P, z, H, variance, layout)
        if better is None:
            segment = tracking.first_segment(layout, raw.gps_s[0])
            model = _model(segment, corrected, guess.near_m, setup)
            return Estimate(epoch, *model.T(x, P), model)  # Eq. (10)
        guess = better
    return starting.UNSETTLED


def _follow(last: Estimate, models: Iterable[Model]) -> Iterator[Estimate]:
    """Predict and update, to the end of the models or until the filter is lost."""
    screen = last.model.layout.catalogue.tuning.screen
    for model in models:
        x, P = take_over(last, model)  # satellites rise, set and slip
        for z, H, variance in zip(
            model.z, algebra.sparse_if_large(model.H), model.variance, strict=True
        ):
            x, P = _predict(x, P, model.Q, model.Phi)  # Eq. (12)
            updated = _update(x, P, z, H, variance)
            estimate = Estimate(last.epoch + 1, updated.x, updated.P, model, updated)
            if screen:  # a real receiver has outliers, and slips that it does not flag
                estimate = screened(estimate, (x, P), (z, H, variance), last.misses, _update)
            yield estimate
            if screen and estimate.is_lost:
                return
            last, x, P = estimate, estimate.x, estimate.P


def _models(raw: Measurements, last: Estimate, setup: Setup) -> Iterator[Model]:
    """Section III for the epochs after `last`: a model for each segment with the same signals."""
    model = last.model
    near_m = starting.trusted(last.x, last.P, model.near_m)
    route_m, observed = starting.route(raw, last, near_m)
    corrected = _precorrect(raw, route_m, model.windup_cycles, setup.leave_out)  # Eq. (3)-(4)
    elevation_rad = corrected.geometry.elevation_rad
    for segment in tracking.segments(model.segment, raw.gps_s, observed, raw.slip, elevation_rad):
        model = _model(segment, corrected, near_m, setup, before=model)
        yield model


def _model(
    segment: Segment, corrected: Corrected, near_m: Array, setup: Setup, before: Model | None = None
) -> Model:
    layout, geometry = segment.layout, corrected.geometry[segment.epochs]
    if before and segment.is_like(before.segment):
        T, Phi, Q = before.T, before.Phi, before.Q
    else:
        T = Transform(_mapping(layout) if setup.reduced else np.eye(len(layout)))  # Eq. (10)
        Phi, Q = process_model(layout, segment.step_s)
        Phi = algebra.simplest(Phi)  # T leaves Φ as it is
        Q = T.noise(Q)  # T Q Tᵀ: the band clocks share one clock's noise
    z = layout.stack(corrected, segment.epochs)
    H = T.design(design_matrix(geometry, layout))  # H T⁻¹ is Eq. (8)-(9)
    variance = layout.noise_variance(geometry.elevation_rad)
    windup_cycles = corrected.windup_cycles[segment.epochs][-1]
    return Model(segment, T, Phi, Q, z, H, variance, near_m, windup_cycles)


# Section V-B: one run, and many


def solve(
    measurements: Measurements,
    fix: bool | str = False,
    *,
    success_level: float = 0.999,
    motion: str | None = None,
    assume: Mapping[str, Any] | None = None,
    leave_out: Iterable[str] = (),
    state: str = "reduced",
    reference: str | None = None,
    progress: bool = False,
) -> Solution:
    """Filter simulated or loaded `measurements`. Returns a `Solution`: all states at every epoch.

    fix: True also fixes the ambiguities, once the chance of being right reaches `success_level`.
        "weighted" averages over all integers from the start, each by its chance.
    motion: "static", "velocity" or "acceleration"; by default the scenario's, else "static".
    assume: a dict of noise levels that the filter is to believe instead; `Tuning` lists them.
    leave_out: those of the `CORRECTIONS` that are not to be applied.
    state: filter the "reduced" state of Eq. (10) or the "full" one of Eq. (5).
    reference: the name of the first reference satellite; by default the highest.
    progress: show a progress bar if the run takes more than a few seconds.

    >>> solution = kp.solve(kp.simulate(kp.Scenario(duration_s=90)), fix=True)
    >>> print(solution.fixed[-1], solution.error_size_m()[-1] < 0.05)
    True True
    """
    checks.instance("measurements", measurements, Measurements)
    reduced = checks.choice("state", state, ("reduced", "full")) == "reduced"
    omitted = checks.choices("leave_out", leave_out, CORRECTIONS)

    def run(measurements: Measurements, fix: bool | str) -> RunCollector:
        catalogue = Catalogue.of(measurements)
        setup = Setup(catalogue, omitted, reduced, reference)
        with execution.filtering(len(measurements), progress) as counted:
            estimates = _kalman_filter(counted(measurements.blocks()), setup)
            if fix:
                integers = Resolver(catalogue, fix, success_level)
                estimates = integers.resolve(estimates, measurements.gps_s)
            results = RunCollector(catalogue, measurements, reduced)
            results.take(estimates)
        return results

    measurements = measurements.assuming(assume, motion).of_one_point()
    if measurements.tuning.screen:  # a real receiver's run is repeated, if this model does not fit
        solution = doors.solve_and_check(run, measurements, fix)
    else:
        solution = run(measurements, fix).solution()
    warn_of(solution.notes)
    return solution


def filter_steps(
    measurements: Measurements,
    *,
    motion: str | None = None,
    assume: Mapping[str, Any] | None = None,
    leave_out: Iterable[str] = (),
) -> Iterator[Step]:
    """Returns a `Step` for each epoch of the `measurements`: the float filter's x, P and H.

    motion, assume, leave_out: as in `solve`.
    """
    checks.instance("measurements", measurements, Measurements)
    measurements = measurements.assuming(assume, motion).of_one_point()
    omitted = checks.choices("leave_out", leave_out, CORRECTIONS)
    setup = Setup(Catalogue.of(measurements), omitted, reduced=False)
    return steps_of(_kalman_filter(measurements.blocks(), setup), measurements.time_s)


def monte_carlo(
    scenario: Scenario,
    runs: int = 1000,
    seed: Seed = 0,
    fix: bool | str = False,
    *,
    success_level: float = 0.999,
    motion: str | None = None,
    assume: Mapping[str, Any] | None = None,
    leave_out: Iterable[str] = (),
    progress: bool = False,
) -> Batch:
    """Simulate and solve a `scenario` many times. Returns a `Batch` of the receiver's own states.

    runs, seed: how many, and as in `simulate`. They share the sky, the route and the integers.
    fix, success_level, motion, assume, leave_out, progress: as in `solve`.

    >>> batch = kp.monte_carlo(kp.Scenario(interval_s=5), runs=50)
    >>> batch.position_error_m.shape, batch.convergence_time_s(threshold_m=0.2).shape
    ((50, 121, 3), (50,))
    """
    checks.instance("scenario", scenario, Scenario)
    simulation = Simulation(scenario, seed)
    groups, gps_s = simulation.groups(runs), simulation.stage.gps_s
    if (tuning := simulation.tuning.assuming(assume, motion)).screen:
        raise ValueError("assume: screen depends on each run's values, so a batch cannot use it")
    catalogue = Catalogue(simulation.stage.products, tuning, gps_s[0], gps_s[0])
    setup = Setup(catalogue, checks.choices("leave_out", leave_out, CORRECTIONS))
    results = BatchCollector(catalogue, gps_s, runs)
    with execution.filtering(len(gps_s) * len(groups), progress) as counted:
        for group, parts in groups:
            blocks = results.withhold_truth(map(_measure, parts), group)
            estimates = _kalman_filter(counted(blocks), setup)
            if fix:
                estimates = Resolver(catalogue, fix, success_level).resolve(estimates, gps_s)
            results.take(estimates, group)
    return results.batch()


def covariance_analysis(scenario: Scenario, fix: bool | str = False, **options: Any) -> Solution:
    """Returns the `Solution` of a `scenario` with no noise drawn: σ and success rates, no errors.

    fix, **options: as in `solve`.
    """
    checks.instance("scenario", scenario, Scenario)
    simulation = Simulation(scenario, 0, noise=False)
    (measurements,) = simulation.join(map(_measure, simulation.draw(1)))
    return solve(replace(measurements, truth=None), fix, **options)


def waits(
    cases: Scenario | Mapping[Any, Scenario],
    starts: int | Iterable[float] = 24,
    runs: int = 50,
    seed: Seed = 0,
    *,
    threshold_m: float = 0.2,
    component: str = "3d",
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> Waits:
    """How long each case waits, and how sure that is. Returns `Waits`, which show as a table.

    cases: a dict from names to scenarios, or one `Scenario`.
    starts: a count, spread evenly over a day, or over what a twin's recording allows for its
        `duration_s`; or a list of `start_s`. They replace each scenario's own.
    runs, seed: the i-th start of every case is `monte_carlo(case, runs, (seed, i))`. So the cases
        share their draws, and equal cases give equal waits.
    threshold_m, component: a run has converged once this error stays below that size: "3d",
        "horizontal", "vertical", or "axes" for the largest of X, Y and Z.
    executor, progress, **options: as in `sweep`.

    Without `options`, runs of a receiver at rest end once their σ is a quarter of the threshold.
    That makes at most one wait in 400 too short.

    >>> cases = {"5 s": kp.Scenario(interval_s=5), "10 s": kp.Scenario(interval_s=10)}
    >>> study = kp.waits(cases, starts=6, runs=20)
    >>> study.wait_s["5 s"].shape, study.ratio("10 s", "5 s").value > 1
    ((6, 20), True)
    """
    named, seeds = studies.by_name(cases, Scenario), checks.seed(seed)
    start_s, runs = studies.starts_s(starts, named.values()), checks.whole("runs", runs, 1)
    threshold_m = checks.number("threshold_m", threshold_m, 0, math.inf)
    goal = threshold_m, checks.choice("component", component, COMPONENTS)
    for option in options:
        checks.choice("options", option, ("fix", "success_level", "motion", "assume", "leave_out"))

    first_names = {case: name for name, case in reversed(named.items())}  # equal cases run once
    distinct, jobs = list(dict.fromkeys(named.values())), []
    for case in distinct:
        for i, one_s in enumerate(start_s):
            start = replace(case, start_s=one_s)
            job = partial(_waits_at_start, start, runs, (*seeds, i), *goal, options)
            jobs.append((f"case {first_names[case]!r} at start_s={one_s:g}", job))
        stage.warn_if_astray(case, (*seeds, 0))  # a worker's warning may go unseen
    found_s = np.reshape(workers.run_all(jobs, executor, progress), (len(distinct), -1, runs))
    wait_s = {name: found_s[distinct.index(case)].copy() for name, case in named.items()}
    duration_s = {name: float(constellation.time_s(case)[-1]) for name, case in named.items()}
    return Waits(start_s, wait_s, duration_s, *goal, seeds, options, __version__)


def _waits_at_start(
    case: Scenario, runs: int, seed: Seed, threshold_m: float, component: str, options: Any
) -> Array:
    """The waits of `monte_carlo`. Where that is safe, its filter is left before the runs end."""
    try:
        if not stopping.is_safe(case, options):
            batch = monte_carlo(case, runs, seed, **options)
            return batch.convergence_time_s(threshold_m, component)
        simulation = Simulation(case, seed)
    except stage.TooFewSatellites:
        return np.full(runs, np.nan)
    world, found_s = simulation.stage, np.empty(runs)
    setup = Setup(Catalogue(world.products, simulation.tuning, *world.gps_s[[0, 0]]), set())
    for group, parts in simulation.groups(runs):
        estimates = _kalman_filter((replace(_measure(t), truth=None) for t in parts), setup)
        count = group.stop - group.start
        found_s[group] = stopping.waits_s(estimates, world, count, threshold_m, component)
    return found_s


def sweep(
    scenarios: Iterable[Scenario],
    runs: int = 100,
    seed: Seed = 0,
    *,
    threshold_m: float = 0.2,
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> list[Summary]:
    """Run a batch of each of several scenarios. Returns a `Summary` for each.

    Each scenario gets other draws, so small differences are luck. To compare waits, use `waits`.

    scenarios, runs, seed: the i-th is given to `monte_carlo(scenario, runs, (seed, i))`.
    threshold_m: a run has converged once its error stays below this.
    executor: any of `concurrent.futures`. By default there is a process for each CPU.
    progress, **options: show a progress bar; further keywords of `monte_carlo`, such as `fix`.

    >>> cases = [kp.Scenario(phase_noise_m=m, interval_s=5) for m in (0.001, 0.005)]
    >>> quiet, noisy = kp.sweep(cases, runs=20)
    >>> bool(quiet.rms_error_m[-1] < noisy.rms_error_m[-1])
    True
    """

    def summarise(i: int, scenario: Scenario) -> Summary:
        batch = monte_carlo(scenario, runs, (*checks.seed(seed), i), **options)
        return Summary.of(batch, threshold_m)

    if not isinstance(scenarios, Iterable):
        raise ValueError("scenarios must be a list of Scenario records; for one, write [scenario]")
    jobs = []
    for i, scenario in enumerate(scenarios):
        checks.instance("each of scenarios", scenario, Scenario)
        stage.warn_if_astray(scenario, (*checks.seed(seed), i))  # a worker's warning may go unseen
        name = f"scenarios[{i}], with start_s={scenario.start_s:g}"
        jobs.append((name, partial(summarise, i, scenario)))
    return workers.run_all(jobs, executor, progress)


# Tables II and III, measured at a receiver of your own


def twin(measurements: Measurements) -> Scenario:
    """Returns the `Scenario` of a receiver, with the noise that its own codes and phases show.

    measurements: half an hour or more of a receiver at rest. They give the place, bands, interval,
        span and sky too; `start_s` = 0 is their first epoch. It predicts float waits only.

    A level that the data cannot tell gets a typical value, and a warning names it. Real waits of
    short files may be several times as long, partly because a twin meets no lasting error.

    >>> station = kp.Scenario(**kp.WORLDS["final products"], interval_s=30, duration_s=7200)
    >>> round(kp.twin(kp.simulate(station)).code_noise_m["E6"], 1)
    0.1
    """
    from kepler_support.twin import measuring  # scipy's solver is slow to import

    checks.instance("measurements", measurements, Measurements)
    return Scenario(**measuring.fields(measurements, _precorrect))


# Section I: the orbits and clocks that the paper takes as known


def network_analysis(network: Network | None = None, *, progress: bool = False) -> NetworkErrors:
    """How well a `network` knows orbits and clocks over a day. Returns `NetworkErrors`.

    It is the same filter, every 300 s and with no noise drawn. `progress` shows a progress bar.
    """
    network = network or Network()
    checks.instance("network", network, Network)
    day = tracks(network)
    x, P, sigmas = np.zeros(0), np.zeros((0, 0)), []
    for epoch in execution.counted(space_segment.epochs(network, day), len(day.time_s), progress):
        x, P = _predict(x, P, epoch.Q, epoch.Phi)
        x, P = _update(x, P, np.zeros(len(epoch.variance)), epoch.H, epoch.variance)[:2]
        sigmas.append(orbit_sigmas(P))
    return NetworkErrors.of(day, sigmas)


def read_parameters(names: MutableMapping[str, Any]) -> None:
    """Make a notebook's parameters what papermill's user meant, in place.

    names: the notebook's `globals()`, right after its parameters.

    A list, "false" and YAML's 1e-3 come as text, and are read. If there are `other_fields`, they
    take any field of `Scenario`. Any other name that the notebook does not list is refused.
    """
    injected.read(names, list(vars(Scenario())))


_STUDIES = {"read_cases": "cases"}  # what is built on the paper, and its file in `studies`


def __getattr__(name: str) -> Any:
    """`kp.plot` and the studies are imported on first use."""
    if name == "plot":
        return import_module("kepler_support.plot")
    if name not in _STUDIES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"kepler_support.studies.{_STUDIES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), "plot", *_STUDIES]


def main() -> int:
    """The entry point of the `kepler-ppp` command."""
    from kepler_support.cli import main as cli  # papermill is slow to import

    return cli.main()

"""P. Henkel, "Precise Point Positioning with Kepler", as code: its scenario, then its sections.

    import kepler_ppp as kp

    solution = kp.solve(kp.simulate(kp.Scenario(), seed=0))

Shapes count E epochs, K satellites, M bands and R runs; the state has n entries. Lengths, clock
offsets and phases are in metres. What the paper cites or takes for granted is in `kepler_support`.

WORLDS: four dicts of `Scenario` fields, with the errors measured at a good station, for epochs 30 s
    apart: "perfect products", "final products", "good real time" and "rough real time".
CORRECTIONS: the names of the terms of Eq. (3)-(4) that `leave_out` takes.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from inspect import unwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kepler_support.ambiguities.lambda_method import decorrelation, integer_least_squares
from kepler_support.ambiguities.resolver import Resolver
from kepler_support.core import checks, edits, execution
from kepler_support.core.checks import Seed
from kepler_support.core.constants import Array, BandName, iono_factors, wavelengths_m
from kepler_support.core.exercises import check
from kepler_support.core.notes import DataWarning, warn_of
from kepler_support.filter import algebra, arguments, first_fit, tracking
from kepler_support.filter.algebra import Transform, Whitening
from kepler_support.filter.estimates import Estimate, Model, NoStart, Setup, Update
from kepler_support.filter.layout import Catalogue, Layout
from kepler_support.filter.screening import screened
from kepler_support.filter.state_changes import take_over
from kepler_support.filter.tracking import Segment
from kepler_support.models import motion
from kepler_support.models.code_position import fill_gaps, rough_positions
from kepler_support.models.frames import dot, local_axes
from kepler_support.models.network import Network
from kepler_support.models.signal_path import Geometry, known_terms_in_view
from kepler_support.records import fields
from kepler_support.records.levels import PerBand, PerSystem
from kepler_support.records.measurements import Corrected, Measurements
from kepler_support.records.shells import Shell
from kepler_support.records.terms import Term
from kepler_support.records.tracked_sky import TrackedSky
from kepler_support.records.tuning import Tuning
from kepler_support.records.worlds import WORLDS
from kepler_support.results import consistency
from kepler_support.results.budget import Budget
from kepler_support.results.collecting import BatchCollector, Collector, RunCollector
from kepler_support.results.positions import write_positions
from kepler_support.results.records import Batch, Solution, Summary, stays_below_from
from kepler_support.results.steps import Step, steps_of
from kepler_support.results.waits import Waits
from kepler_support.simulation import stage
from kepler_support.simulation.observations import Parts, Simulation
from kepler_support.simulation.stage import Sky

if TYPE_CHECKING:
    from kepler_support import plot
    from kepler_support.course.cases import read_cases
    from kepler_support.course.exercises.check_function import check_function
    from kepler_support.course.parameters import read_parameters
    from kepler_support.receiver.download.sample import sample_files
    from kepler_support.receiver.loading.load import load
    from kepler_support.receiver.simulated_files import write_files
    from kepler_support.studies.convergence.waits import waits
    from kepler_support.studies.error_budget import error_budget
    from kepler_support.studies.network_analysis import network_analysis
    from kepler_support.studies.sweep import sweep
    from kepler_support.studies.twin.scenario_fit import twin

__version__ = "0.7.0"
__all__ = [
    "CORRECTIONS", "WORLDS", "Batch", "Budget", "DataWarning", "Measurements", "Network",
    "Scenario", "Shell", "Solution", "Summary", "Term", "Tuning", "Waits", "check",
    "check_function", "covariance_analysis", "decorrelation", "design_matrix", "error_budget",
    "filter_steps", "initialize", "integer_least_squares", "iono_factors", "load", "local_axes",
    "monte_carlo", "network_analysis", "plot", "precorrect", "predict", "process_model",
    "read_cases", "read_parameters", "sample_files", "simulate", "simulate_runs", "sky", "solve",
    "state_layout", "stays_below_from", "sweep", "transformation", "twin", "update", "waits",
    "wavelengths_m", "write_files", "write_positions",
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
        warn_of(fields.scenario(self))

    def __repr__(self) -> str:
        return fields.as_call(self)


def sky(scenario: Scenario) -> Sky:
    """Where all satellites of a `scenario` are, and which are in view. Returns a `Sky`."""
    checks.instance("scenario", scenario, Scenario)
    found, notes = stage.sky(scenario)
    warn_of(notes)
    return found


# Section II: the measurement model


def simulate(scenario: Scenario | None = None, seed: Seed = 0) -> Measurements:
    """Raw code and phase by Eq. (1)-(2). Returns `Measurements`, with the truth attached.

    scenario: by default the paper's.
    seed: a whole number, or a tuple of them. The same seed gives the same run, but with another
        `duration_s` it may draw other noise: for a shorter run, take a `window` of the longer.

    To change the equations, edit `_measure`.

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
    warn_of(simulation.notes.values())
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

    To change the equations, edit `_precorrect`, which the filter calls.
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
    """Returns T of Eq. (10), (n - 1, n), from the full state of a `layout` to the reduced one.

    To change it, edit `_mapping`, which the filter calls.
    """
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
    stationary = np.where(decay < 1, states.prior_sigma[keys] ** 2, 0)
    Phi, Q = np.diag(decay), np.diag(states.walk[keys] ** 2 * step_s + stationary * (1 - decay**2))
    Q[3, 3] = min(Q[3, 3], 1e6)  # a kilometre is as good as no idea, and more would cost digits
    if states.order:
        kinds = ("position", "velocity", "acceleration")[: states.order + 1]
        moving = np.ix_(*2 * [np.concatenate([layout[kind] for kind in kinds])])
        walks = states.tuning.velocity_walk_m_s, states.tuning.acceleration_walk_m_s2
        Phi[moving], unit_Q = motion.dynamics(states.order, step_s)
        Q[moving] += walks[states.order - 1] ** 2 * unit_Q
    return Phi, Q


@arguments.checked(arguments.for_predict)
def predict(x: Array, P: Array, Q: Array, Phi: Array | None = None) -> tuple[Array, Array]:
    """Eq. (12). Returns x and P at the next epoch.

    x, P: the state, (n,) or (n, R) for R runs, and its covariance, (n, n).
    Q, Phi: the process noise and Φ, each (n, n). A vector or one number stands for a diagonal, and
        a Phi of None for the identity.
    """
    if Phi is None:
        return x, P + Q
    if Phi.ndim == 1:
        return (Phi * x.T).T, np.outer(Phi, Phi) * P + Q
    P = Phi @ P @ Phi.T
    return Phi @ x, (P + P.T) / 2 + Q


@arguments.checked(arguments.for_update, then=arguments.after_update)
def update(x: Array, P: Array, z: Array, H: Array, variance: Array) -> tuple[Any, ...]:
    """The Kalman update. Returns x, P, the innovation z - Hx, and that whitened to a σ of 1.

    x, P: the predicted state, (n,) or (n, R) for R runs, and its covariance, (n, n).
    z, H, variance: measurements, (m,) or (m, R); their matrix, (m, n); the diagonal of R, (m,).

    >>> x, P, *_ = kp.update(x=[10], P=[[1]], z=[12], H=[[1]], variance=[1])
    >>> print(x.round(3), P.round(3))
    [11.] [[0.5]]
    """
    # With S = H P Hᵀ + R = L Lᵀ and W = L⁻¹ H P, the gain K = P Hᵀ S⁻¹ is Wᵀ L⁻¹.
    innovation = z - H.dot(x)
    HP = H @ P
    whiten = Whitening(H @ HP.T, variance)  # L⁻¹
    W, whitened = whiten @ HP, whiten @ innovation
    x = x + W.T.dot(whitened)  # x + K (z - H x)
    P = P - W.T @ W  # P - K H P, and exactly symmetric
    return Update(x, P, innovation, whitened, whiten)  # the last is for the filter alone


# The filter runs these two functions' own bodies, without the checks of a user's arguments.
_predict, _update = unwrap(predict), unwrap(update)


# Section IV-B: initialization


@arguments.checked(arguments.for_initialize)
def initialize(
    z: Array, H: Array, variance: Array, prior_variance: Array, prior_mean: Array | None = None
) -> tuple[Array, Array]:
    """Eq. (13)-(14). Returns the full state, (n,), and its covariance, (n, n), from one epoch.

    z, H, variance: as in `update`.
    prior_variance, prior_mean: each (n,), as a layout gives them. States of infinite variance are
        fitted. The others, such as the multipath, start at their mean, or at zero. They still
        disturb the fit, so they enter its weights and its covariance, cross terms included.
    """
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
    guess = first_fit.first_guess(raw)
    for _ in range(first_fit.MOST_TRIES):
        if isinstance(guess, NoStart):
            return guess
        corrected = _precorrect(raw, guess.near_m, None, setup.leave_out)  # Eq. (3)-(4)
        geometry = corrected.geometry[0]
        layout = tracking.first_layout(
            setup.catalogue, guess.observed, geometry.elevation_rad, reference
        )
        z, H = layout.stack(corrected), design_matrix(geometry, layout)
        variance = layout.noise_variance(geometry.elevation_rad)
        if obstacle := first_fit.obstacle(H, layout):
            return obstacle
        prior = guess.prior_variance(layout), layout.prior_mean
        x, P = initialize(z, H, variance, *prior)  # Eq. (13)
        better = first_fit.next_guess(guess, x, P, z, H, variance, layout)
        if better is None:
            segment = tracking.first_segment(layout, raw.gps_s[0])
            model = _model(segment, corrected, guess.near_m, setup)
            return Estimate(epoch, *model.T(x, P), model)  # Eq. (10)
        guess = better
    return first_fit.UNSETTLED


def _follow(last: Estimate, models: Iterable[Model]) -> Iterator[Estimate]:
    """Predict and update, to the end of the models or until the filter is lost."""
    screen = last.model.layout.catalogue.tuning.screen
    for model in models:
        x, P = take_over(last, model)  # satellites rise, set and slip
        is_pulled = model.pull.any()
        for z, H, variance in zip(
            model.z, algebra.sparse_if_large(model.H), model.variance, strict=True
        ):
            x, P = _predict(x, P, model.Q, model.Phi)  # Eq. (12)
            if is_pulled:  # a Gauss-Markov state decays to its mean, and not to zero
                x = x + model.pull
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
    near_m = first_fit.trusted(last.x, last.P, model.near_m)
    route_m, observed = first_fit.route(raw, last, near_m)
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
        T, Phi, Q, pull = before.T, before.Phi, before.Q, before.pull
    else:
        T = Transform(_mapping(layout) if setup.reduced else np.eye(len(layout)))  # Eq. (10)
        Phi, Q = process_model(layout, segment.step_s)
        pull = T.of(layout.prior_mean - Phi @ layout.prior_mean)[:, None]
        Phi = T.transition(Phi)  # T Φ T⁻¹
        Q = T.noise(Q)  # T Q Tᵀ: the band clocks share one clock's noise
    z = layout.stack(corrected, segment.epochs)
    H = T.design(design_matrix(geometry, layout))  # H T⁻¹ is Eq. (8)-(9)
    variance = layout.noise_variance(geometry.elevation_rad)
    windup_cycles = corrected.windup_cycles[segment.epochs][-1]
    return Model(segment, T, Phi, Q, pull, z, H, variance, near_m, windup_cycles)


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
        from kepler_support.receiver.checking.self_check import judged

        solution = judged(run, measurements, fix)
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

    Without `motion`, `assume` and `leave_out`, it warns if the runs end with a mean NEES that is
    above 6 and beyond chance.

    >>> batch = kp.monte_carlo(kp.Scenario(interval_s=5), runs=50)
    >>> batch.position_error_m.shape, batch.convergence_time_s(threshold_m=0.2).shape
    ((50, 121, 3), (50,))
    """
    checks.instance("scenario", scenario, Scenario)
    options = fix, success_level, motion, assume, leave_out, progress
    simulation = Simulation(scenario, seed)
    warn_of(simulation.notes.values())
    results, notes = _run_batch(BatchCollector, simulation, runs, *options)
    warn_of(notes.values())
    return results.batch()


def _run_batch(
    collector: Callable[[Catalogue, Array, int], Collector],
    simulation: Simulation,
    runs: int,
    fix: bool | str = False,
    success_level: float = 0.999,
    motion: str | None = None,
    assume: Mapping[str, Any] | None = None,
    leave_out: Iterable[str] = (),
    progress: bool = False,
) -> tuple[Collector, dict[str, str]]:
    """Feed the filter a batch, as long as the collector takes estimates. Returns it, and notes."""
    groups, gps_s = simulation.groups(runs), simulation.stage.gps_s
    if (tuning := simulation.tuning.assuming(assume, motion)).screen:
        raise ValueError("assume: screen depends on each run's values, so a batch cannot use it")
    catalogue = Catalogue(simulation.stage.products, tuning, gps_s[0], gps_s[0])
    setup = Setup(catalogue, checks.choices("leave_out", leave_out, CORRECTIONS))
    results = collector(catalogue, gps_s, runs)
    with execution.filtering(len(gps_s) * len(groups), progress) as counted:
        for group, parts in groups:
            blocks = results.withhold_truth(map(_measure, parts), group)
            estimates = _kalman_filter(counted(blocks), setup)
            if fix:
                estimates = Resolver(catalogue, fix, success_level).resolve(estimates, gps_s)
            results.take(estimates, group)
            results.score(group)
    if assume or motion or setup.leave_out:  # the filter was not told the truth
        return results, {}
    return results, consistency.notes(results.last_nees, simulation.has_random_route)


def covariance_analysis(scenario: Scenario, fix: bool | str = False, **options: Any) -> Solution:
    """Returns the `Solution` of a `scenario` with no noise drawn: σ and success rates, no errors.

    fix, **options: as in `solve`.
    """
    checks.instance("scenario", scenario, Scenario)
    simulation = Simulation(scenario, 0, noise=False)
    warn_of(simulation.notes.values())
    return solve(_without_truth(simulation), fix, **options)


def _without_truth(simulation: Simulation) -> Measurements:
    (measurements,) = simulation.join(map(_measure, simulation.draw(1)))
    return replace(measurements, truth=None)


# What is built on the paper is imported on first use, from these modules of `kepler_support`.
_ON_FIRST_USE = {
    "plot": "plot",
    "load": "receiver.loading.load",
    "sample_files": "receiver.download.sample",
    "write_files": "receiver.simulated_files",
    "error_budget": "studies.error_budget",
    "network_analysis": "studies.network_analysis",
    "sweep": "studies.sweep",
    "twin": "studies.twin.scenario_fit",
    "waits": "studies.convergence.waits",
    "check_function": "course.exercises.check_function",
    "read_cases": "course.cases",
    "read_parameters": "course.parameters",
    "main": "cli.main",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f"kepler_support.{_ON_FIRST_USE[name]}")
    edits.remember_imports()
    return module if name == "plot" else getattr(module, name)


def __dir__() -> list[str]:
    return [*globals(), *_ON_FIRST_USE]


edits.remember_imports()

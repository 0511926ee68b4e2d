"""Checks the arrays that a user gives to `predict`, `update` and `initialize`.

numpy would broadcast many wrong shapes in silence. The filter's own loop does not pass here.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.filter import algebra
from kepler_support.filter.estimates import Update

Result = TypeVar("Result")


def checked(
    check: Callable[..., tuple[Any, ...]], then: Callable[..., Any] | None = None
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """A decorator: the function gets the arguments as `check` returns them.

    `then` gets its result and those arguments, and returns what the user is to have.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        check.__qualname__ = function.__qualname__  # for Python's words on a missing argument

        @functools.wraps(function)
        def call(*given: Any, **named: Any) -> Any:
            arrays = check(*given, **named)
            return then(function(*arrays), *arrays) if then else function(*arrays)

        vars(call)["__signature__"] = inspect.signature(function)  # for `getfullargspec`
        return call

    return decorate


def _numbers(name: str, given: Any) -> Array:
    if np.ma.is_masked(given):
        raise ValueError(
            f"{name} has masked entries; leave those rows out of z, H and variance alike"
        )
    try:
        array = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths") from None
    if array.dtype.kind not in "biuf" or array.ndim > 2:
        raise ValueError(f"{name} must be a number, a vector or a matrix of real numbers")
    return array if array.dtype.kind == "f" else array.astype(float)


def _finite(name: str, given: Any) -> Array:
    array = _numbers(name, given)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; leave out what is not known")
    return array


def _covariance(name: str, array: Array, size: int, counted: str) -> Array:
    """(size, size). A vector is its diagonal, and a number stands all along that."""
    if array.shape not in ((), (size,), (size, size)):
        raise ValueError(
            f"{name} must be ({size}, {size}), its diagonal or one number, for {size} {counted};"
            f" it has the shape {array.shape}"
        )
    if array.ndim == 2:
        return array
    if not (array >= 0).all():
        raise ValueError(f"{name} holds variances, which cannot be negative or NaN")
    return np.diag(np.broadcast_to(array, size))


def _variances(given: Any, count: int) -> Array:
    """(count,), the diagonal of R."""
    variance = _numbers("variance", given)
    if variance.shape == (count, count):
        if np.count_nonzero(variance) > np.count_nonzero(variance.diagonal()):
            raise ValueError("variance is the diagonal of R, and cannot hold correlated noise")
        variance = variance.diagonal()
    if variance.shape not in ((), (1,), (count,)):
        raise ValueError(
            f"variance must hold one value, or one for each of H's {count} rows;"
            f" it has the shape {variance.shape}"
        )
    if not (variance >= 0).all():
        raise ValueError("variance cannot be negative or NaN")
    return variance if variance.shape == (count,) else np.broadcast_to(variance, count)


def _measurements(z: Any, H: Any, variance: Any) -> tuple[Array, Array, Array]:
    z, H = np.atleast_1d(_finite("z", z)), np.atleast_2d(_finite("H", H))
    if len(z) != len(H):
        raise ValueError(f"z must hold a value for each row of H: z has {len(z)}, and H {len(H)}")
    return z, H, _variances(variance, len(H))


def for_predict(
    x: Any, P: Any, Q: Any, Phi: Any = None
) -> tuple[Array, Array, Array, Array | None]:
    x, P, Q = _finite("x", x), _numbers("P", P), _numbers("Q", Q)
    for name, array in {"P": P, "Q": Q}.items():  # an infinite variance is a state's "no idea"
        if np.isnan(array).any() or (Phi is not None and name == "P" and np.isinf(array).any()):
            _finite(name, array)
    states = new_states = len(np.atleast_1d(x))
    if Phi is not None:
        x, Phi = np.atleast_1d(x), _finite("Phi", Phi)
        if Phi.shape[-1:] not in ((), (states,)):
            raise ValueError(
                f"Phi must be ({states}, {states}), its diagonal or one number, for {states}"
                f" states in x; it has the shape {Phi.shape}"
            )
        Phi = np.broadcast_to(Phi, states) if Phi.ndim == 0 else Phi
        new_states = len(Phi)
    whole_P = _covariance("P", P, states, "states in x")
    whole_Q = _covariance("Q", Q, new_states, "states in x")
    if Phi is None and P.ndim < 2 and Q.ndim < 2:  # variances come back in their own form
        return x, P, Q, None
    return x, whole_P, whole_Q, Phi


def for_update(
    x: Any, P: Any, z: Any, H: Any, variance: Any
) -> tuple[Array, Array, Array, Array, Array]:
    x = np.atleast_1d(_finite("x", x))
    P = _covariance("P", _finite("P", P), len(x), "states in x")
    z, H, variance = _measurements(z, H, variance)
    if H.shape[1] != len(x):
        raise ValueError(
            f"H must have a column for each state: H has {H.shape[1]}, and x {len(x)} states"
        )
    if z.shape[1:] in ((), (1,)):  # the same measurements for every column of x
        z = z.reshape(len(z), 1) if x.ndim == 2 else z.reshape(len(z))
    elif z.shape[1:] != x.shape[1:]:
        raise ValueError(
            f"x and z must both have a column for each run; their shapes are {x.shape} and"
            f" {z.shape}"
        )
    return x, P, z, H, variance


def after_update(
    new: Update, x: Array, P: Array, z: Array, H: Array, variance: Array
) -> tuple[Array, Array, Array, Array]:
    """The four results that a user gets, whose P may be far wider than any that the filter has."""
    new_P = algebra.uncancelled(new.P, P, H, variance, new.whiten)
    return new.x, new_P, new.innovation, new.whitened


def for_initialize(
    z: Any, H: Any, variance: Any, prior_variance: Any, prior_mean: Any = None
) -> tuple[Array, Array, Array, Array, Array | None]:
    z, H, variance = _measurements(z, H, variance)
    prior_variance = _each_state("prior_variance", _numbers("prior_variance", prior_variance), H)
    if not (prior_variance >= 0).all():
        raise ValueError("prior_variance cannot be negative or NaN")
    if prior_mean is not None:
        prior_mean = _each_state("prior_mean", _finite("prior_mean", prior_mean), H)
    if np.isfinite(prior_variance).all():
        raise ValueError(
            "prior_variance: every state has a prior, so none is left to fit; give those priors"
            " to kp.update as x and P"
        )
    if not (is_used := np.isfinite(variance)).all():  # an infinite one has no weight
        z, H, variance = z[is_used], H[is_used], variance[is_used]
    return z, H, variance, prior_variance, prior_mean


def _each_state(name: str, array: Array, H: Array) -> Array:
    if array.shape not in ((), H.shape[1:]):
        raise ValueError(
            f"{name} must hold one value, or one for each of H's {H.shape[1]} columns;"
            f" it has the shape {array.shape}"
        )
    return np.broadcast_to(array, H.shape[1])

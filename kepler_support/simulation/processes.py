"""Random processes for the simulator, drawn block by block for many runs at once."""

import math
import zlib

import numpy as np

from kepler_support.core.constants import Array


def _normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Box and Muller's transform, which vectorises and so is twice as fast as numpy's sampler.

    Values pair up within one epoch. With 32 bits in the radius, the tails reach 6.7 σ.
    """
    size = math.prod(shape[1:])
    pairs = (size + 1) // 2
    bits = rng.bit_generator.random_raw((shape[0], pairs)).view(np.uint32)
    values = bits.astype(np.float32)
    first, second = values[:, :pairs], values[:, pairs:]
    radius = np.sqrt(np.float32(-2) * np.log((first + np.float32(0.5)) * np.float32(2**-32)))
    second *= np.float32(2 * np.pi * 2**-32)
    np.multiply(np.cos(second), radius, out=first)
    np.multiply(np.sin(second), radius, out=second)
    return np.asarray(values[:, :size].reshape(shape))


class Processes:
    """Each named process has its own random stream.

    So switching one off leaves the others as they were, and the length of the blocks does not
    matter. Results have the shape (epochs, ..., runs). Without a seed, they are all zero.
    """

    def __init__(self, seed: tuple[int, ...] | None, group: int, runs: int, step_s: float) -> None:
        self._seed, self._group, self.runs, self._step_s = seed, group, runs, step_s
        self._streams: dict[str, np.random.Generator] = {}
        self._last: dict[str, Array] = {}

    def white(self, name: str, sigma: Array | float, shape: tuple[int, ...]) -> Array:
        """Independent normal values; `sigma` broadcasts to `shape`."""
        if self._seed is None or not np.any(sigma):
            return np.zeros((*shape, self.runs), np.float32)
        if name not in self._streams:
            key = np.random.SeedSequence(
                self._seed, spawn_key=(len(self._seed), self._group, zlib.crc32(name.encode()))
            )
            self._streams[name] = np.random.Generator(np.random.SFC64(key))
        values = _normal(self._streams[name], (*shape, self.runs))
        values *= np.asarray(sigma, np.float32)[..., None]
        return values

    def constant(self, name: str, sigma: Array | float, shape: tuple[int, ...]) -> Array:
        """As `white`, but the same values at every call."""
        if name not in self._last:
            self._last[name] = self.white(name, sigma, shape)
        return self._last[name]

    def markov(
        self, name: str, sigma: Array | float, walk: Array | float, time_s: float, fresh: Array
    ) -> Array:
        """A first-order Gauss-Markov process, or with an infinite `time_s` a random `walk`.

        It starts anew, with the spread `sigma`, wherever `fresh` is true.
        """
        decay = float(np.exp(-self._step_s / time_s))
        step = np.hypot(walk * np.sqrt(self._step_s), sigma * np.sqrt(1 - decay**2))
        values = self.white(name, np.where(fresh, sigma, step), fresh.shape)
        last = self._last.get(name, np.zeros_like(values[0]))
        memory = np.where(fresh, 0, decay).astype(np.float32)[..., None]
        plain = (memory == 1).reshape(len(fresh), -1).all(axis=1).tolist()
        for now, kept, whole in zip(values, memory, plain, strict=True):
            now += last if whole else kept * last
            last = now
        self._last[name] = last.copy()
        return values

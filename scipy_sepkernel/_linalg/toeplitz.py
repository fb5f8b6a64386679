"""The history of a discrete convolution, h[i] = Σ blocks[i - j] x[j] over j < i, by halving.

In marching, x[i] is known only once h[i] is, so one FFT of everything is not possible. Instead the
range is halved: the first half is marched, all that it adds to the second half is found by one
FFT, and the second half is marched. Short ranges are summed directly. That takes O(N log² N) time
and O(N) memory (Hairer, Lubich and Schlichte's method). What gives x[i] from h[i] is left to the
caller, and need not be linear.

An FFT's rounding errors are relative to its largest terms. Here they only go forward, so x may
grow by any factor. Blocks that grow with the lag would still swamp the early sums of a half, so
their exponential growth is divided out before the transform.

Shapes: N steps, blocks of r rows and c columns, m sequences.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import fft

from .._typing import EPS, Array
from .marching import History

# So many steps are summed directly. It is a power of 2.
_LEAF = 32
# Dividing growth out may raise the rounding errors at the longest lag by this factor. It is done
# only if it lowers those at the shortest by the square of that, and never by more than floats hold.
_DAMPING_LOSS, _MOST_DAMPING = 4.0, 600.0


class _Level(NamedTuple):
    """What carries a half of some length to the next half."""

    spectrum: Array
    """The transform of the damped blocks: shape (frequencies, r, c)."""
    damping: Array
    """The factor for each lag, (length of the transform, 1, 1)."""


class Toeplitz:
    """The sums with these (N, r, c) `blocks`, of which the first is not used.

    The transforms of the blocks take three times their memory, and are stored if `keep` is true.
    """

    def __init__(self, blocks: Array, *, keep: bool = True) -> None:
        self.blocks, self._keep = blocks, keep
        self._levels: dict[int, _Level] = {}
        self._original: Toeplitz | None = None

    def transposed(self) -> "Toeplitz":
        """Return the sums with each block transposed; they share their transforms with these."""
        other = Toeplitz(self.blocks.transpose(0, 2, 1), keep=False)
        other._original = self
        return other

    def history(self, x: Array) -> History:
        """Return the map from i to h[i], (r, m), for the (N, c, m) `x` that the caller fills.

        It must be asked for each i once, in order, when `x` holds all before that.
        """
        steps, rows, columns = self.blocks.shape
        sums, flat = np.zeros((steps, rows, x.shape[2]), x.dtype), x.reshape(-1, x.shape[2])
        recent = [weights.astype(x.dtype, copy=False) for weights in self._recent]

        def of_step(i: int) -> Array:
            since = i % _LEAF
            if i and not since:
                half = i & -i  # the longest half that ends here
                later = sums[i : i + half]
                later += self._carried(x[i - half : i])[: len(later)]
            total: Array = sums[i] + recent[since] @ flat[(i - since) * columns : i * columns]
            return total

        return of_step

    def __matmul__(self, x: Array) -> Array:
        """Return the (N, r, m) history of the (N, c, m) values; all halves of a length at once."""
        steps, count = len(x), x.shape[2]
        leaves = _side_by_side(x, _LEAF)
        flat = leaves.reshape(-1, leaves.shape[2])
        within = np.array([weights @ flat[: weights.shape[1]] for weights in self._recent])
        history, half = _in_sequence(within, count)[:steps], _LEAF
        while half < steps:
            used = (steps - half - 1) // (2 * half) * 2 * half + half
            carried = self._carried(_side_by_side(x[:used], 2 * half)[:half])
            later = np.zeros((2 * half, *carried.shape[1:]), carried.dtype)
            later[: len(carried)] = carried
            history[half:] += _in_sequence(later, count)[: steps - half]
            half *= 2
        return history

    def rounding_error(self, sizes: Array) -> Array:
        """Return about the (N, m) rounding errors of the history, if |x| has these (N, m) sizes.

        The errors of the terms are independent, so they add up in squares.
        """
        steps, error, half = len(sizes), np.zeros(sizes.shape), _LEAF
        while half < steps:
            length = min(2 * half, steps)
            damping = self._damping(length)
            weight = EPS * np.hypot.reduce(self._norms[:length] * damping)
            for start in range(half, steps, 2 * half):
                later = error[start : start + half]
                largest = (sizes[start - half : start] * damping[:half, None]).max(axis=0)
                later[:] = np.hypot(later, weight * largest / damping[half:][: len(later), None])
            half *= 2
        return error

    @cached_property
    def _recent(self) -> list[Array]:
        """For each step of a leaf, the blocks for the earlier ones side by side."""
        count, (_, rows, columns) = min(_LEAF, len(self.blocks)), self.blocks.shape
        table = self.blocks[count - 1 : 0 : -1].transpose(1, 0, 2).reshape(rows, -1)
        return [table[:, (count - 1 - i) * columns :] for i in range(count)]

    @cached_property
    def _norms(self) -> Array:
        """The typical 2-norm of a row of each block."""
        flat = self.blocks.reshape(len(self.blocks), -1)
        norms: Array = abs(flat).sum(axis=1) / (self.blocks.shape[1] * self.blocks.shape[2] ** 0.5)
        norms[0] = 0
        return norms

    def _damping(self, length: int) -> Array:
        """Return exp(-rate * lag), for the largest rate that leaves the last blocks the largest."""
        norms, lags = self._norms[: length + 1], np.arange(length)
        last = min(length, len(norms)) - 1
        with np.errstate(all="ignore"):
            ratios = _DAMPING_LOSS * norms[-_LEAF // 4 :].max() / norms[:last]
            rate = np.fmin.reduce(np.log(ratios) / (last - lags[:last]))
        if not 3 * math.log(_DAMPING_LOSS) < rate * length < math.inf:
            return np.ones(length)
        return np.asarray(np.exp(-min(rate, _MOST_DAMPING / length) * lags))

    def _level(self, half: int) -> _Level:
        if self._original is not None:
            spectrum, damping = self._original._level(half)
            return _Level(spectrum.transpose(0, 2, 1), damping)
        if half in self._levels:
            return self._levels[half]
        # The lags are under this length, so no sum that is wanted wraps round.
        length = _smooth_length(min(2 * half, len(self.blocks)))
        damping = self._damping(length)[:, None, None]
        damped = np.zeros((length, *self.blocks.shape[1:]), self.blocks.dtype)
        blocks = self.blocks[1:length]
        np.multiply(blocks, damping[1 : len(blocks) + 1], out=damped[1 : len(blocks) + 1])
        level = _Level((fft.fft if np.iscomplexobj(damped) else fft.rfft)(damped, axis=0), damping)
        if self._keep:
            self._levels[half] = level
        return level

    def _carried(self, x: Array) -> Array:
        """Return what a half with the values `x`, (half, c, m), adds to the steps after it."""
        half, is_real = len(x), not np.iscomplexobj(self.blocks)
        if is_real and np.iscomplexobj(x):
            return self._carried(np.ascontiguousarray(x).view(float)).view(complex)
        spectrum, damping = self._level(half)
        forward, back = (fft.rfft, fft.irfft) if is_real else (fft.fft, fft.ifft)
        product = spectrum @ forward(x * damping[:half], len(damping), axis=0)
        return np.ascontiguousarray(back(product, len(damping), axis=0)[half:] / damping[half:])


def _smooth_length(least: int) -> int:
    """Return the first length from `least` on that is a power of 2 times a number up to 16."""
    unit = 1 << max(least.bit_length() - 4, 0)
    return -(-least // unit) * unit


def _side_by_side(x: Array, length: int) -> Array:
    """Return (N, c, m) values cut into runs of `length`, the last padded: (length, c, runs * m)."""
    runs = -(-len(x) // length)
    padded = np.zeros((runs * length, *x.shape[1:]), x.dtype)
    padded[: len(x)] = x
    by_run = padded.reshape(runs, length, *x.shape[1:])
    return by_run.transpose(1, 2, 0, 3).reshape(length, x.shape[1], -1)


def _in_sequence(runs: Array, count: int) -> Array:
    """Undo `_side_by_side` for `count` sequences, but for its padding."""
    length, rows, _ = runs.shape
    return runs.reshape(length, rows, -1, count).transpose(2, 0, 1, 3).reshape(-1, rows, count)

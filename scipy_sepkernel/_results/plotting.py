"""Pictures of functions, spectra and expansions. Matplotlib is imported at the first one."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._geometry.space import Space
from .._inputs.domains import Box, Interval, Nodes
from .._typing import Array, Function

if TYPE_CHECKING:
    from .functions import FunctionArray

# Equally spaced points on a curve and along the side of an image: about one to a pixel.
_CURVE_POINTS = 1001
_IMAGE_POINTS = 120
# More entries in a legend, or more images side by side, cannot be read.
_MOST_LABELS = 10
_MOST_TILES = 12
# The modes of an expansion that are drawn.
_MODES = 6
# The share of a function that a picture of an infinite interval may leave out on each side.
_LEFT_OUT = 2e-3
# A step of this share of a curve's height is a jump if it survives so many halvings of its gap.
_STEP = 0.02
_HALVINGS = 24


def plot_functions(functions: "FunctionArray", space: Space, ax: Any) -> Any:
    """Draw curves in one dimension, or images side by side in two, and return the axes."""
    if _dimension(space) > 2:
        raise ValueError(
            f"plot draws functions of one or two coordinates, and these have {_dimension(space)}; "
            "evaluate them on a plane or a line, and plot the values."
        )
    if not math.prod(functions.shape):
        raise ValueError(f"These functions have shape {functions.shape}: there is none to plot.")
    names = [f"f{list(index)}" if index else "f" for index in np.ndindex(functions.shape)]
    return _draw(functions, space, names, "f(x)", _axes(ax))


def plot_spectrum(eigenvalues: Array, ax: Any) -> Any:
    """Draw real eigenvalues against their index, or complex ones in the plane."""
    ax = _axes(ax)
    if eigenvalues.imag.any():
        ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)
        ax.axvline(0, color="0.85", linewidth=0.8, zorder=0)
        ax.plot(eigenvalues.real, eigenvalues.imag, "o")
        ax.set(xlabel="Re μ", ylabel="Im μ")
        ax.set_aspect("equal", adjustable="datalim")
        return ax
    values = eigenvalues.real
    ax.plot(values, "o")
    ax.set(xlabel="index", ylabel="eigenvalue μ")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    if values.size and 0 < 100 * values.min() < values.max():
        ax.set_yscale("log")
    return ax


def plot_expansion(eigenvalues: Array, eigenfunctions: "FunctionArray", ax: Any) -> Any:
    """Draw the leading modes at the size they have in a field; past 2-D, the eigenvalues."""
    space, leading = eigenfunctions._space, eigenvalues[:_MODES]
    if _dimension(space) > 2 or not leading.size:
        return plot_spectrum(eigenvalues, ax)
    modes = eigenfunctions[:_MODES] @ np.diag(np.sqrt(abs(leading)))
    return _draw(modes, space, [f"μ = {mu:.3g}" for mu in leading], "√μ φ(x)", _axes(ax))


def _axes(ax: Any) -> Any:
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError(
            "plot needs Matplotlib, which comes with the plot extra: "
            "pip install 'scipy_sepkernel[plot]'."
        ) from error
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax is a {type(ax).__name__}; pass one Matplotlib Axes, or None.")
    return ax


def _dimension(space: Space) -> int:
    return math.prod(space.domain.point_shape)


def _draw(functions: "FunctionArray", space: Space, names: list[str], label: str, ax: Any) -> Any:
    if _dimension(space) == 1:
        _curves(functions, space, names, ax)
        ax.set(xlabel="x", ylabel=label)
        return ax
    if len(names) > _MOST_TILES:
        functions = functions[np.unravel_index(np.arange(_MOST_TILES), functions.shape)]
    _images(_table(functions, space), space, names, label, ax)
    ax.set(xlabel="x[0]", ylabel="x[1]")
    return ax


def _table(functions: "FunctionArray", space: Space) -> Function:
    """Return `functions` as a map from N points to an (N, m) array."""
    count, point = math.prod(functions.shape), space.domain.point_shape
    return lambda x: np.reshape(functions(x.reshape(-1, *point)), (len(x), count))


def _curves(functions: "FunctionArray", space: Space, names: list[str], ax: Any) -> None:
    domain, table, x = space.domain, _table(functions, space), np.sort(space.nodes.ravel())
    if isinstance(domain, Nodes):
        values, marker = table(x), "." if len(x) <= 100 else None
    else:
        assert isinstance(domain, Interval | Box)
        endless = isinstance(domain, Interval) and not domain.finite
        low, high = _window(table, space) if endless else np.ravel([domain.lower, domain.upper])
        even = np.linspace(low, high, _CURVE_POINTS)
        # The nodes crowd wherever the functions have features too narrow for the even points.
        x = np.union1d(even, x[(low < x) & (x < high)])
        x, values = _cut_at_jumps(table, x, table(x))
        marker = None
        if (unbounded := space.unbounded(functions._columns)).any():
            values = _frame_poles(values, table((even[1:] + even[:-1]) / 2), unbounded, ax)
    for name, f in zip(names, values.T, strict=True):
        if np.iscomplexobj(f):
            (line,) = ax.plot(x, f.real, marker=marker, label=f"Re {name}")
            ax.plot(x, f.imag, "--", marker=marker, color=line.get_color(), label=f"Im {name}")
        else:
            ax.plot(x, f, marker=marker, label=name)
    if 1 < len(names) * (1 + np.iscomplexobj(values)) <= _MOST_LABELS:
        ax.legend(fontsize="small")


def _window(table: Function, space: Space) -> tuple[float, float]:
    """Return the part of an infinite interval where the functions both vary and have weight."""
    assert isinstance(space.domain, Interval)
    x, values = space.nodes, np.nan_to_num(table(space.nodes))
    values = values / np.maximum(abs(values).max(axis=0), np.finfo(float).tiny)
    change = abs(np.diff(values, axis=0, prepend=values[:1]))
    mass = abs(values**2 * space.weights[:, None])
    # Functions that grow for ever have no such part; most nodes lie where the kernel acts.
    quartiles = np.quantile(x, [0.25, 0.75])
    low, high = np.clip(quartiles + np.ptp(quartiles) * np.array([-10, 10]), x[0], x[-1])
    for amount in (change[:, change.sum(axis=0) > 1e-6], mass[:, mass.any(axis=0)]):
        shares = amount.cumsum(axis=0) / amount.sum(axis=0)
        first = (shares < _LEFT_OUT).all(axis=1).sum() - 1
        last = (shares < 1 - _LEFT_OUT).any(axis=1).sum()
        a, b = max(low, x[max(first, 0)]), min(high, x[last])
        if amount.size and a < b:
            low, high = a, b
    lower, upper, margin = space.domain.lower, space.domain.upper, (high - low) / 10
    return (
        lower if math.isfinite(lower) else low - margin,
        upper if math.isfinite(upper) else high + margin,
    )


def _cut_at_jumps(table: Function, x: Array, values: Array) -> tuple[Array, Array]:
    """Insert NaN wherever a curve jumps, so that no line joins the two sides."""
    steps = abs(np.diff(values, axis=0))
    height = np.quantile(abs(values - values[len(x) // 2]), 0.9, axis=0)
    steep = steps > _STEP * height + 1e-8 * abs(values[1:])
    gaps = np.flatnonzero(steep.any(axis=1))
    if not gaps.size:
        return x, values
    a, b, left, right = x[gaps], x[gaps + 1], values[gaps], values[gaps + 1]
    for _ in range(_HALVINGS):
        middle = (a + b) / 2
        there = table(middle)
        early = abs(there - left).sum(axis=1) > abs(right - there).sum(axis=1)
        a, left = np.where(early, a, middle), np.where(early[:, None], left, there)
        b, right = np.where(early, middle, b), np.where(early[:, None], there, right)
    jumps = steep[gaps] & (abs(right - left) > steps[gaps] / 2)
    found = jumps.any(axis=1)
    filler = np.where(jumps, np.nan * left, left)[found]
    return np.insert(x, gaps[found] + 1, a[found]), np.insert(values, gaps[found] + 1, filler, 0)


def _frame_poles(values: Array, even: Array, unbounded: Array, ax: Any) -> Array:
    """Let unbounded curves leave the picture, and return values small enough to draw."""
    parts = (np.real, np.imag) if np.iscomplexobj(values) else (np.real,)
    bulk = [np.quantile(part(even), [0.005, 0.995], axis=0) for part in parts]
    shown = np.concatenate([*bulk, *(part(values[:, ~unbounded]) for part in parts)], axis=None)
    low, high = np.nanmin(shown), np.nanmax(shown)
    margin = (high - low) / 10 or 1.0
    others = ax.get_ylim() if ax.has_data() else ()
    ax.set_ylim(min([low - margin, *others]), max([high + margin, *others]))
    return np.where(abs(values) > 1e3 * (abs(low) + abs(high) + margin), np.nan * values, values)


def _images(table: Function, space: Space, names: list[str], label: str, ax: Any) -> None:
    """Draw a tile for each function, or each part of a complex one, under one colour scale."""
    domain = space.domain
    if isinstance(domain, Box):
        lower, upper = domain.lower, domain.upper
        centres = (np.arange(_IMAGE_POINTS) + 0.5) / _IMAGE_POINTS
        x = lower + (upper - lower) * np.stack(np.meshgrid(centres, centres), -1).reshape(-1, 2)
    else:
        x = space.nodes
        lower, upper = x.min(axis=0), x.max(axis=0)
    values = table(x)
    if np.iscomplexobj(values):
        values = np.stack([values.real, values.imag], -1).reshape(len(x), -1)[:, :_MOST_TILES]
        names = [f"{part} {name}" for name in names for part in ("Re", "Im")]
    count = values.shape[1]
    columns = count if count < 3 else 2 if count < 5 else 3 if count < 10 else 4
    rows = math.ceil(count / columns)
    sides = np.where(upper > lower, upper - lower, 1.0)
    pitch = sides * (1.3, 1.4)
    colours = _colours(values)
    for i, f in enumerate(values.T):
        shift = pitch * (i % columns, rows - 1 - i // columns)
        (left, bottom), (right, top) = lower + shift, upper + shift
        if isinstance(domain, Box):
            edges = np.linspace([left, bottom], [right, top], _IMAGE_POINTS + 1).T
            drawn = ax.pcolormesh(*edges, f.reshape(_IMAGE_POINTS, -1), rasterized=True, **colours)
        else:
            # Dots of this area, in points squared, just about cover the tile.
            room = ax.bbox.width * ax.bbox.height * (72 / ax.figure.dpi / columns) ** 2
            area = np.clip(0.8 * room / len(x), 1, 80)
            drawn = ax.scatter(*(x + shift).T, area, f, linewidths=0, rasterized=True, **colours)
        if count > 1:
            above = (left + right) / 2, top + sides[1] / 30
            ax.text(*above, names[i], ha="center", va="bottom", fontsize="small")
    if count > 1:
        _repeat_ticks(ax.xaxis, lower[0], sides[0], pitch[0] * np.arange(columns))
        _repeat_ticks(ax.yaxis, lower[1], sides[1], pitch[1] * np.arange(rows))
        ax.spines[:].set_visible(False)
    if count < len(names):
        ax.set_title(f"the first {count} of {len(names)}", pad=18)
    if 0.2 < sides[0] / sides[1] < 5:
        ax.set_aspect("equal")
    ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.8)


def _repeat_ticks(axis: Any, start: float, side: float, shifts: Array) -> None:
    """Mark the same round coordinates on every tile."""
    from matplotlib.ticker import MaxNLocator

    marks = np.asarray(MaxNLocator(2).tick_values(start, start + side))
    marks = marks[abs(marks - start - side / 2) < 0.501 * side]
    labels = [f"{mark:.10g}" for mark in marks] * len(shifts)
    axis.set_ticks((marks + shifts[:, None]).ravel(), labels, fontsize="small")


def _colours(values: Array) -> dict[str, Any]:
    """Return a colour scale, centred on zero if the values change sign."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    peak = max(-low, high)
    if min(-low, high) > peak / 100:
        return {"cmap": "coolwarm", "vmin": -peak, "vmax": peak}
    # A constant must not show its rounding errors as a pattern.
    slack = peak / 100 if high - low < 1e-6 * peak else 0.0
    return {"cmap": "viridis", "vmin": low - slack, "vmax": high + slack}

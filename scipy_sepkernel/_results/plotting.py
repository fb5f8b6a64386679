"""Pictures of functions, spectra and expansions. Matplotlib is imported at the first one.

Functions of one coordinate are curves; see curves.py. Functions of two are *tiles*, side by side
on one pair of axes and under one colour scale. On a `Mesh` a tile is made of filled triangles.
Elsewhere it is an image if the functions can be evaluated all over the bounding rectangle of the
domain, and otherwise has a dot at each node.

So a new kind of domain needs only the contract `Space`, and the bounds that a `Domain` gives. The
constants set only how a picture looks.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._geometry.space import Space
from .._inputs.mesh import Mesh
from .._typing import Array, Function
from .curves import FLAT, draw_curves
from .triangles import triangles_to_draw

if TYPE_CHECKING:
    from .functions import FunctionArray

# Pixels along the side of an image.
_PIXELS = 120
# Pixels across all the tiles of a mesh.
_MESH_PIXELS = 400
# More tiles side by side cannot be read.
_MOST_TILES = 12
# From one tile to the next, across and up, in sides of a tile. The gaps hold ticks and names.
_PITCH = np.array([1.3, 1.4])
# A tile keeps its true shape unless one side is this many times the other.
_MOST_ELONGATED = 5
# The modes of an expansion that are drawn.
_MODES = 6
# A value under this share of the largest cannot be told from 0 on a linear scale.
_INVISIBLE = 0.01
# Matplotlib measures markers in points.
_POINTS_PER_INCH = 72


def plot_functions(functions: "FunctionArray", ax: Any) -> Any:
    """Draw curves in one dimension, or tiles in two, and return the axes."""
    dimension = _dimension(functions)
    if dimension > 2:
        raise ValueError(
            f"plot draws functions of one or two coordinates, and these have {dimension}; "
            "evaluate them on a plane or a line, and plot the values."
        )
    if not math.prod(functions.shape):
        raise ValueError(f"These functions have shape {functions.shape}: there is none to plot.")
    names = [f"f{list(index)}" if index else "f" for index in np.ndindex(functions.shape)]
    return _draw(functions, names, "f(x)", _axes(ax))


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
    if values.size and 0 < values.min() < _INVISIBLE * values.max():
        ax.set_yscale("log")
    return ax


def plot_expansion(eigenvalues: Array, eigenfunctions: "FunctionArray", ax: Any) -> Any:
    """Draw the leading modes at the size they have in a field; past 2-D, the eigenvalues."""
    leading = eigenvalues[:_MODES]
    if _dimension(eigenfunctions) > 2 or not leading.size:
        return plot_spectrum(eigenvalues, ax)
    modes = eigenfunctions[:_MODES] @ np.diag(np.sqrt(abs(leading)))
    return _draw(modes, [f"μ = {mu:.3g}" for mu in leading], "√μ φ(x)", _axes(ax))


def _axes(ax: Any) -> Any:
    """Return the user's `ax`, checked, or the axes of a new figure if it is None."""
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


def _dimension(functions: "FunctionArray") -> int:
    """Return the number of coordinates of a point."""
    return math.prod(functions._space.domain.point_shape)


def _draw(functions: "FunctionArray", names: list[str], label: str, ax: Any) -> Any:
    """Draw functions of one or two coordinates, with a name for each and a `label` for all."""
    space = functions._space
    if _dimension(functions) == 1:
        draw_curves(_table(functions), space.unbounded(functions._columns), space, names, ax)
        ax.set(xlabel="x", ylabel=label)
        return ax
    if len(names) > _MOST_TILES:
        functions = functions[np.unravel_index(np.arange(_MOST_TILES), functions.shape)]
    _draw_tiles(_table(functions), space, names, label, ax)
    ax.set(xlabel="x[0]", ylabel="x[1]")
    return ax


def _table(functions: "FunctionArray") -> Function:
    """Return `functions` as a map from N points to an (N, m) array."""
    count, point_shape = math.prod(functions.shape), functions._space.domain.point_shape
    return lambda x: np.reshape(functions(x.reshape(-1, *point_shape)), (len(x), count))


def _draw_tiles(table: Function, space: Space, names: list[str], label: str, ax: Any) -> None:
    """Draw a tile for each function, or each part of a complex one, under one colour scale."""
    lower, upper = space.domain._bounds(space.nodes)
    if not np.isfinite([lower, upper]).all():
        lower, upper = space.nodes.min(axis=0), space.nodes.max(axis=0)
    x, triangles, pixels = space.nodes, None, None
    if isinstance(space.domain, Mesh):
        columns = math.ceil(math.sqrt(min(len(names), _MOST_TILES)))
        x, triangles = triangles_to_draw(space.domain, _MESH_PIXELS // columns)
    else:
        pixels = _at_pixels(table, space, lower, upper)
    values = table(x) if pixels is None else pixels
    if np.iscomplexobj(values):
        parts = np.stack([values.real, values.imag], axis=-1)
        values = parts.reshape(len(values), -1)[:, :_MOST_TILES]
        names = [f"{part} {name}" for name in names for part in ("Re", "Im")]
    tiles, colours = _Tiles(lower, upper, values.shape[1], ax), _colours(values)
    for i, f in enumerate(values.T):
        if triangles is not None:
            drawn = tiles.draw_triangles(i, x, triangles, f, colours)
        elif pixels is None:
            drawn = tiles.draw_dots(i, x, f, colours)
        else:
            drawn = tiles.draw_image(i, f, colours)
    tiles.annotate(names)
    ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.8)


def _at_pixels(table: Function, space: Space, lower: Array, upper: Array) -> Array | None:
    """Return the (_PIXELS², m) values on a rectangle, row by row; None if not all are known."""
    if space.exact or not space.covers_domain:
        return None
    centres = (np.arange(_PIXELS) + 0.5) / _PIXELS
    fractions = np.stack(np.meshgrid(centres, centres), axis=-1).reshape(-1, 2)
    try:
        return np.asarray(table(lower + (upper - lower) * fractions))
    except ValueError:  # That is how a space says that a point lies outside its domain.
        return None


class _Tiles:
    """`count` shifted copies of the rectangle from `lower` to `upper`, in reading order on `ax`."""

    def __init__(self, lower: Array, upper: Array, count: int, ax: Any) -> None:
        self._lower, self._upper, self._count, self._ax = lower, upper, count, ax
        self._sides = np.where(upper > lower, upper - lower, 1.0)  # Nodes may lie on a line.
        self._pitch = self._sides * _PITCH
        self._columns = math.ceil(math.sqrt(count))
        self._rows = math.ceil(count / self._columns)

    def _shift(self, i: int) -> Array:
        """Return the vector, (2,), by which tile `i` is moved. The bottom left tile stays."""
        row, column = divmod(i, self._columns)
        return np.asarray(self._pitch * (column, self._rows - 1 - row))

    def draw_image(self, i: int, f: Array, colours: dict[str, Any]) -> Any:
        """Fill tile `i` with the values `f` at the pixels, and return what was drawn."""
        edges = np.linspace(self._lower, self._upper, _PIXELS + 1) + self._shift(i)
        return self._ax.pcolormesh(
            *edges.T, f.reshape(_PIXELS, _PIXELS), rasterized=True, **colours
        )

    def draw_triangles(
        self, i: int, x: Array, triangles: Array, f: Array, colours: dict[str, Any]
    ) -> Any:
        """Shade tile `i` between the values `f` at the points `x`, and return what was drawn."""
        shifted = x + self._shift(i)
        return self._ax.tripcolor(
            *shifted.T, f, triangles=triangles, shading="gouraud", rasterized=True, **colours
        )

    def draw_dots(self, i: int, x: Array, f: Array, colours: dict[str, Any]) -> Any:
        """Put the values `f` at the (n, 2) points `x` on tile `i`, and return what was drawn."""
        ax = self._ax
        axes_area = ax.bbox.width * ax.bbox.height * (_POINTS_PER_INCH / ax.figure.dpi) ** 2
        # The dots just about cover the tile, but each is from 1 to 9 points across.
        dot_area = np.clip(0.8 * axes_area / self._columns**2 / len(x), 1, 80)
        shifted = x + self._shift(i)
        return ax.scatter(*shifted.T, dot_area, f, linewidths=0, rasterized=True, **colours)

    def annotate(self, names: list[str]) -> None:
        """Give each tile its name, ticks and shape, and say if some of `names` have no tile."""
        ax, lower, sides = self._ax, self._lower, self._sides
        if self._count > 1:
            above = np.array([(lower[0] + self._upper[0]) / 2, self._upper[1] + sides[1] / 30])
            for i, name in enumerate(names[: self._count]):
                ax.text(*(above + self._shift(i)), name, ha="center", va="bottom", fontsize="small")
            _repeat_ticks(ax.xaxis, lower[0], sides[0], self._pitch[0] * np.arange(self._columns))
            _repeat_ticks(ax.yaxis, lower[1], sides[1], self._pitch[1] * np.arange(self._rows))
            ax.spines[:].set_visible(False)
        if self._count < len(names):
            ax.set_title(f"the first {self._count} of {len(names)}", pad=18)
        if sides.max() < _MOST_ELONGATED * sides.min():
            ax.set_aspect("equal")


def _repeat_ticks(axis: Any, start: float, side: float, shifts: Array) -> None:
    """Mark the same round coordinates on every tile."""
    from matplotlib.ticker import MaxNLocator

    marks = np.asarray(MaxNLocator(2).tick_values(start, start + side))
    # A little more than half a side keeps the marks that rounding puts just past an edge.
    marks = marks[abs(marks - start - side / 2) < 0.501 * side]
    labels = [f"{mark:.10g}" for mark in marks] * len(shifts)
    axis.set_ticks((marks + shifts[:, None]).ravel(), labels, fontsize="small")


def _colours(values: Array) -> dict[str, Any]:
    """Return a colour scale, centred on zero if the values visibly change sign."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    peak = max(-low, high)
    if min(-low, high) > _INVISIBLE * peak:
        return {"cmap": "coolwarm", "vmin": -peak, "vmax": peak}
    # A constant must not show its errors as a pattern.
    slack = _INVISIBLE * peak if high - low < FLAT * peak else 0.0
    return {"cmap": "viridis", "vmin": low - slack, "vmax": high + slack}

"""Total variation on a Dask array, which never passes through this process."""

import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from math import prod
from operator import sub
from typing import Any

import numpy as np

from ..arrays import Array, require_numbers
from ..clock import Clock
from ..distributed.cuts import Outline
from ..distributed.tile import State, Tile
from ..problem.block import Block
from ..problem.form import Form
from ..problem.functions import Quadratic
from ..problem.operators.grid import grid_of_stencils, longest_last
from ..problem.operators.stencil import Patch, Shape, Stencil, Window, strides_of
from ..problem.sets import Ball
from ..result import Status
from ..settings import Settings
from .tiled import remote_tiles, run


def denoise_tv(
    data: Any,
    weight: Any,
    *,
    fidelity: Any = 1.0,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    channel_axis: int | None = None,
    client: Any = None,
    **options: Any,
) -> Any:
    """The Dask array x that minimises sum(fidelity (x - data)^2) / 2 + sum(weight |grad x|).

    `grad x` holds the forward differences along every axis, which are zero at the far edges. The
    channels along `channel_axis` share one norm. `fidelity`, `lower` and `upper` broadcast to the
    data, and `weight` to one channel. Where `fidelity` is zero the data are ignored, even NaN.

    The solve runs at once on `client`, or on Dask's current one, with the options of `solve`. The
    answer has the data's chunks, and stays on the workers while it is held. If the status is not
    `optimal`, a warning gives it.
    """
    try:
        import dask.array as da
        from distributed import get_client
    except ImportError as error:
        raise ImportError('denoise_tv needs Dask: pip install "pedi[dask]"') from error
    try:
        client = get_client() if client is None else client
    except ValueError:
        raise ValueError("denoise_tv needs a cluster. Pass client=distributed.Client().") from None
    settings = Settings.parse({**options, "client": client})
    clock, data = Clock(settings.time_limit), da.asarray(data)
    if not (data.size > 0 and data.ndim > (channel_axis is not None)):
        raise ValueError(f"data must be an array with entries and known chunks, not {data.shape}.")
    given = {"fidelity": fidelity, "data": data, "lower": lower, "upper": upper}
    arrays = [_fitted(values, data.shape, name) for name, values in given.items()]
    if channel_axis is None:
        arrays = [one[None] for one in arrays]
    else:
        arrays = [np.moveaxis(one, channel_axis, 0) for one in arrays]
    arrays.append(_fitted(weight, arrays[1].shape[1:], "weight")[None])
    backwards = longest_last(arrays[1].shape[:0:-1])[::-1]  # Since the arrays are row-major.
    order = [0, *(len(backwards) - k for k in backwards)]
    arrays = [one.transpose(order) for one in arrays]
    planes, _, *sides = shape = arrays[1].shape

    def answer() -> Any:
        parts = [
            da.from_delayed(part, (planes, (rows.stop - rows.start) * prod(sides)), float)
            for part, rows in tiles.persist(_own_x)
        ]
        x = da.concatenate([part.reshape(planes, -1, *sides) for part in parts], 1)
        x = x.transpose(np.argsort(order).tolist())
        x = x[0] if channel_axis is None else da.moveaxis(x, 0, channel_axis)
        return x.rechunk(data.chunks, method="tasks")

    with remote_tiles(_outline(shape, arrays), settings) as tiles:
        ending = run(tiles, settings, clock, lambda: (f"{data.size} unknowns", []), answer)
        if ending.status == Status.STALLED:
            raise FloatingPointError("The objective overflows. Rescale the data and the weights.")
        if ending.status != Status.OPTIMAL:
            message = f"denoise_tv ended as {ending.status}, at a relative gap of {ending.gap:.1e}."
            warnings.warn(message, stacklevel=2)
        return answer()


def _outline(shape: Shape, arrays: list[Any]) -> Outline:
    """The arrays are the arguments of `_tile`."""
    import dask

    def slab(held: slice, own: slice) -> Any:
        slabs = [one[:, held] if one.shape[1] > 1 else one for one in arrays]
        return dask.delayed(partial)(_tile, own.start - held.start, own.stop - held.start, *slabs)

    (planes, height, *sides), components = shape, shape[0] * (len(shape) - 1)
    fidelity, _, lower, upper, weight = (one.size > 1 for one in arrays)
    vectors = planes * (1 + 2 * fidelity + 2 * (lower or upper)) + weight
    data_bytes = (8 * vectors + components) * prod(shape[1:])
    return Outline(height, prod(sides), 1, planes, components, data_bytes, 0.0, slab)


def _tile(
    first: int, stop: int, fidelity: Array, data: Array, lower: Array, upper: Array, weight: Array
) -> Tile:
    """The form of a slab, whose axes are its channels, its rows and the rest, as a tile."""
    shape, row = data.shape, prod(data.shape[2:])

    def flat(values: Array, shape: Shape = shape) -> Array:
        return np.broadcast_to(values, shape).ravel() if values.size > 1 else values

    data = data if fidelity.all() else np.where(fidelity > 0, data, 0.0)
    require_numbers(data, "the data")
    for name, values in (("the squares", fidelity), ("the total variation", weight)):
        require_numbers(values, f"the weight of {name}")
        if values.min() < 0:
            raise ValueError(f"There is a negative value in the weight of {name}. Use at least 0.")
    weights, centre, lower, upper = map(flat, (fidelity, data, lower, upper))
    G = Quadratic(data.size, weight=weights, centre=centre, lower=lower, upper=upper)
    K, count = _gradient(shape[:0:-1], shape[0]), prod(shape[1:])
    balls = Ball(len(K.patches), count, flat(weight, (1, *shape[1:])))
    grid = grid_of_stencils([K], [balls.dim if count > 1 else 1], is_cut=False)
    whole = Tile.of(Form(G, [Block(K, balls)]), grid)
    own = slice(whole.entries.start + first * row, whole.entries.start + stop * row)
    return replace(whole, own=own, entries=own)


def _gradient(shape: Shape, planes: int) -> Stencil:
    """The forward differences of each plane along each axis, which are zero at the far edges."""
    size, here, patches = prod(shape), (0,) * len(shape), list[Patch]()
    for plane, step in product(range(planes), np.eye(len(shape), dtype=int).tolist()):
        rows = Window(len(patches) * size, tuple(map(sub, shape, step)), strides_of(shape))
        patches.append(Patch(Window.array(plane * size, shape), rows, {here: -1, tuple(step): 1}))
    return Stencil(patches, (len(patches) * size, planes * size))


def _own_x(tile: Tile, state: State) -> Array:
    return tile.x(state).copy()


def _fitted(given: Any, shape: Shape, name: str) -> Any:
    """As an array of floats with that many axes."""
    import dask.array as da

    values = da.asarray(given) if np.ndim(given) else np.asarray(given)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {values.dtype}.")
    sides = (1,) * (len(shape) - values.ndim) + values.shape
    if len(sides) > len(shape) or any(a not in (1, b) for a, b in zip(sides, shape, strict=True)):
        raise ValueError(f"{name} has the shape {values.shape}, which does not fit {shape}.")
    return values.astype(float).reshape(sides)

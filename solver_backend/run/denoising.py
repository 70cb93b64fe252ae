"""Total variation on a Dask array, which never passes through this process."""

import warnings
from typing import Any

import numpy as np

from ..certificate.result import Status
from ..clock import Clock
from ..grid import Difference, Grid, Norm, Plane
from ..grid.problem import Values, channel, cutting_axis
from ..settings import Settings
from .grid import remote_tiles, solve_tiles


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
    grid = _grid(data, weight, Plane(fidelity, data, lower, upper), channel_axis)

    def answer() -> Any:
        x = tiles.x()
        x = x[0] if channel_axis is None else da.moveaxis(x, 0, channel_axis)
        return x.rechunk(data.chunks, method="tasks")

    with remote_tiles(grid, settings) as tiles:
        ending = solve_tiles(tiles, settings, clock, answer)
        if ending.status == Status.STALLED:
            raise FloatingPointError("The objective overflows. Rescale the data and the weights.")
        if ending.status != Status.OPTIMAL:
            message = f"denoise_tv ended as {ending.status}, at a relative gap of {ending.gap:.1e}."
            warnings.warn(message, stacklevel=2)
        return answer()


def _grid(data: Any, weight: Any, whole: Plane, channel_axis: int | None) -> Grid:
    if not (data.size > 0 and data.ndim > (channel_axis is not None)):
        raise ValueError(f"data must be an array with entries and known chunks, not {data.shape}.")
    names = ("fidelity", "data", "lower", "upper")
    whole = Plane(*(_fitted(one, data.shape, name) for one, name in zip(whole, names, strict=True)))
    if np.ndim(whole.weight):
        whole = whole._replace(centre=np.where(whole.weight > 0, whole.centre, 0.0))
    shape, planes = data.shape, [whole]
    if channel_axis is not None:
        count, *sides = np.moveaxis(data, channel_axis, 0).shape
        planes = [Plane(*(channel(one, channel_axis, k) for one in whole)) for k in range(count)]
        shape = tuple(sides)
    steps = [tuple(step) for step in np.eye(len(shape), dtype=int).tolist()]
    differences = [Difference(k, (0,) * len(shape), to) for k in range(len(planes)) for to in steps]
    norm = Norm(differences, _fitted(weight, shape, "weight"))
    return Grid(shape, planes, [norm], cutting_axis(shape))


def _fitted(given: Any, shape: tuple[int, ...], name: str) -> Values:
    """As a float, or as a Dask array with that many axes."""
    import dask.array as da

    values = da.asarray(given) if np.ndim(given) else np.asarray(given)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {values.dtype}.")
    sides = (1,) * (len(shape) - values.ndim) + values.shape
    if len(sides) > len(shape) or any(a not in (1, b) for a, b in zip(sides, shape, strict=True)):
        raise ValueError(f"{name} has the shape {values.shape}, which does not fit {shape}.")
    return values.astype(float).reshape(sides) if values.ndim else float(values)

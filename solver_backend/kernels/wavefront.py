"""Whole iterations for a K made of differences, fused into one pass over memory.

Vectors are padded planes: x is (planes, length) and y is (components, length). Row i of
component d is `mask[d, i]` times a sum of pairs `a x[plane, i + p] + b x[plane, i + q]`. Pair k has
(plane, p, q, d) = offsets[k], (a, b) = coefficients[k] and 0 <= p, q <= reach. Pair d is the first
of component d, and a plain difference has no other.

A pass runs several iterations as a wavefront: iteration t trails iteration t - 1 by `reach`
entries, so it finds its operands still in the cache. There, stores cost more than arithmetic. So
two components, all that an image has, stay in registers, and only further ones go through
scratch rows. An array that holds one value throughout is passed as a single tile of it.
"""

from ..arrays import Array, Index
from .dual import TILE, shrinkage
from .jit import helper, kernel
from .scalar_prox import scalar_prox

# The scratch rows, which start as zeros. From TRIALS on there is one for each component.
ZEROS, SQUARE, FACTOR, ADJOINT, ABSENT, REST, SECOND_REST, TRIALS = range(8)


@helper
def tile_start(array: Array, start: int) -> int:
    return start if array.shape[1] > TILE else 0


@helper
def _operands(x: Array, offsets: Index, d: int, start: int) -> tuple[Array, Array]:
    return x[offsets[d, 0], start + offsets[d, 1] :], x[offsets[d, 0], start + offsets[d, 2] :]


@helper
def _trial(kept: float, a: float, u: float, b: float, v: float, is_row: float) -> float:
    trial = kept + (a * u + b * v)
    return trial if is_row else 0.0


@helper
def _other_pairs(
    start: int, size: int, x: Array, offsets: Index, coefficients: Array, components: int, d: int,
    sigma: float, scratch: Array, row: int,
) -> int:  # fmt: skip
    """Sigma times the pairs of component d after its first, in `row`. Returns it, or ZEROS."""
    out, earlier = scratch[row], 0.0
    for k in range(components, offsets.shape[0]):
        if offsets[k, 3] == d:
            u, v = _operands(x, offsets, k, start)
            a, b = sigma * coefficients[k, 0], sigma * coefficients[k, 1]
            for i in range(size):
                out[i] = earlier * out[i] + (a * u[i] + b * v[i])
            earlier = 1.0
    return row if earlier else ZEROS


@helper
def _dual_tile(
    start: int, size: int, x_bar: Array, y: Array, offsets: Index, coefficients: Array,
    mask: Index, balls: Index, radius: Array, step: Array, scratch: Array, longer: bool | None,
) -> None:  # fmt: skip
    sigma, mu, relax = step[0], step[1], step[4]
    keep = 1.0 if mu == 0 else 0.0
    pairs, factor = (start, size, x_bar, offsets, coefficients, y.shape[0]), scratch[FACTOR]
    for ball in range(radius.shape[0]):
        d, stop = balls[ball], balls[ball + 1]
        width = stop - d
        square = scratch[SQUARE if width > 2 else ZEROS]
        for k in range(d + 2, stop):
            if longer is not None:
                rest = scratch[_other_pairs(*pairs, k, sigma, scratch, REST)]
            u, v = _operands(x_bar, offsets, k, start)
            a, b = sigma * coefficients[k, 0], sigma * coefficients[k, 1]
            y_k, mask_k, trial = y[k, start:], mask[k, start:], scratch[TRIALS + k]
            earlier = 1.0 if k > d + 2 else 0.0
            for i in range(size):
                p = keep * y_k[i] if longer is None else keep * y_k[i] + rest[i]
                p = _trial(p, a, u[i], b, v[i], mask_k[i])
                trial[i], square[i] = p, earlier * square[i] + p * p

        e, share = (d + 1, sigma) if width > 1 else (d, 0.0)
        u, v = _operands(x_bar, offsets, d, start)
        w, z = _operands(x_bar, offsets, e, start)
        a, b = sigma * coefficients[d, 0], sigma * coefficients[d, 1]
        f, g = share * coefficients[e, 0], share * coefficients[e, 1]
        y_d, y_e = y[d, start:], y[e, start:] if width > 1 else scratch[ABSENT, 0:]
        mask_d, mask_e = mask[d, start:], mask[e, start:]
        if longer is not None:
            rest_d = scratch[_other_pairs(*pairs, d, sigma, scratch, REST)]
            rest_e = scratch[_other_pairs(*pairs, e, share, scratch, SECOND_REST)]
        alpha = radius[ball, tile_start(radius, start) :]
        for i in range(size):
            old_p, old_q = y_d[i], y_e[i]
            p, q = keep * old_p, keep * old_q
            if longer is not None:
                p, q = p + rest_d[i], q + rest_e[i]
            p, q = _trial(p, a, u[i], b, v[i], mask_d[i]), _trial(q, f, w[i], g, z[i], mask_e[i])
            c = relax * shrinkage(p * p + q * q + square[i], alpha[i], mu)
            factor[i], y_d[i], y_e[i] = c, c * p + (1 - relax) * old_p, c * q + (1 - relax) * old_q

        for k in range(d + 2, stop):
            y_k, trial = y[k, start:], scratch[TRIALS + k]
            for i in range(size):
                y_k[i] = factor[i] * trial[i] + (1 - relax) * y_k[i]


@helper
def _primal_tile(
    start: int, size: int, x: Array, x_bar: Array, y: Array, columns: Index, entries: Array,
    rhs: Array, weight: Array, box: Array, kind: int | None, term: Array, step: Array,
    scratch: Array,
) -> None:  # fmt: skip
    rho, theta, relax = step[2], step[3], step[5]
    planes = x.shape[0]
    for plane in range(planes):
        at, c, Kty = columns[plane], entries[plane], scratch[ZEROS]
        for k in range(2, at.shape[0]):
            if c[k, 0] == 0 == c[k, 1]:
                break
            Kty = scratch[ADJOINT]
            u, v = y[at[k, 0], start - at[k, 1] :], y[at[k, 0], start - at[k, 2] :]
            a, b, earlier = c[k, 0], c[k, 1], 1.0 if k > 2 else 0.0
            for i in range(size):
                Kty[i] = earlier * Kty[i] + (a * u[i] + b * v[i])

        u, v = y[at[0, 0], start - at[0, 1] :], y[at[0, 0], start - at[0, 2] :]
        w, z = y[at[1, 0], start - at[1, 1] :], y[at[1, 0], start - at[1, 2] :]
        a, b, f, g = c[0, 0], c[0, 1], c[1, 0], c[1, 1]
        x_p, x_bar_p = x[plane, start:], x_bar[plane, start:]
        rhs_p, weight_p = (
            rhs[plane, tile_start(rhs, start) :],
            weight[plane, tile_start(weight, start) :],
        )
        lower, upper = (
            box[plane, tile_start(box, start) :],
            box[planes + plane, tile_start(box, start) :],
        )
        if kind is None:
            reciprocal = 1.0 / (rho + weight_p[0])
            for i in range(size):
                old = x_p[i]
                total = (a * u[i] + b * v[i]) + (f * w[i] + g * z[i]) + Kty[i]
                new = min(max((rho * old + rhs_p[i] - total) * reciprocal, lower[i]), upper[i])
                x_bar_p[i], x_p[i] = new + theta * (new - old), new + (relax - 1) * (new - old)
            continue
        at_term, move = tile_start(term, start), scratch[FACTOR]
        place, first = term[plane, at_term:], term[planes + plane, at_term:]
        for i in range(size):
            total = (a * u[i] + b * v[i]) + (f * w[i] + g * z[i]) + Kty[i]
            move[i] = rho * x_p[i] + rhs_p[i] - total - (rho + weight_p[i]) * place[i]
        scalar_prox(kind, size, move, rho, weight_p, first, term[2 * planes + plane, at_term:])
        for i in range(size):
            old, new = x_p[i], min(max(place[i] + move[i], lower[i]), upper[i])
            x_bar_p[i], x_p[i] = new + theta * (new - old), new + (relax - 1) * (new - old)


@kernel
def wavefront(
    span: Index, reach: int, x: Array, x_bar: Array, y: Array, offsets: Index, coefficients: Array,
    mask: Index, columns: Index, entries: Array, balls: Index, radius: Array, rhs: Array,
    weight: Array, box: Array, kind: int | None, term: Array, steps: Array, scratch: Array,
    longer: bool | None,
) -> None:  # fmt: skip
    """Run the iterations whose (sigma, mu, rho, theta, y's relax, x's relax) are in `steps`.

    With span = (dual start, primal start, stop, start's slope, stop's slope, overhang), iteration
    t covers start + t slope to stop + t slope, and its primal step goes on by the overhang.
    `columns` and `entries` are `Grid.transposed`. `box` stacks the lower and upper bounds.
    `term` stacks the place and two parameters of the term on plain entries, of the given `kind`.
    `kind` is None if there is no term, and `longer` if every component is one pair. Either compiles
    that work away.
    """
    depth = steps.shape[0]
    for front in range(span[0] - depth * reach, span[2] + 2 * depth * reach, TILE):
        for t in range(depth):
            here = front - t * reach
            start = max(here, span[0] + t * span[3])
            size = min(here + TILE, span[2] + t * span[4]) - start
            if size > 0:
                _dual_tile(
                    start, size, x_bar, y, offsets, coefficients, mask, balls, radius, steps[t],
                    scratch, longer,
                )  # fmt: skip
            start = max(here, span[1] + t * span[3])
            size = min(here + TILE, span[2] + span[5] + t * span[4]) - start
            if size > 0:
                _primal_tile(
                    start, size, x, x_bar, y, columns, entries, rhs, weight, box, kind, term,
                    steps[t], scratch,
                )  # fmt: skip

"""Convolution as a list of taps: out[i] is the sum of weights[t] x[source(i) + offsets[t]]."""

import numpy as np

from ..arrays import Array, Index
from .jit import kernel, summing_kernel

GROUP = 8  # Taps that one pass over a segment takes.
SEGMENT = 768  # Outputs that stay in the first cache while all taps pass over them.


@summing_kernel
def add_taps(
    start: int, stop: int, x: Array, sources: Index, offsets: Index, weights: Array, width: int,
    out: Array,
) -> None:  # fmt: skip
    """Add to the segments start to stop of `out`, whose line i reads x from sources[i] on."""
    segments = -(-width // SEGMENT)
    for segment in range(start, stop):
        line, first = segment // segments, segment % segments * SEGMENT
        count, at = np.uint64(min(SEGMENT, width - first)), sources[line] + first
        target, grouped = out[line * width + first :], weights.size // GROUP * GROUP
        for t in range(0, grouped, GROUP):
            o, w = offsets[t:], weights[t:]
            x0, x1, x2, x3 = x[at + o[0] :], x[at + o[1] :], x[at + o[2] :], x[at + o[3] :]
            x4, x5, x6, x7 = x[at + o[4] :], x[at + o[5] :], x[at + o[6] :], x[at + o[7] :]
            w0, w1, w2, w3, w4, w5, w6, w7 = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
            for i in range(count):
                near = w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i]
                target[i] += near + w4 * x4[i] + w5 * x5[i] + w6 * x6[i] + w7 * x7[i]
        for t in range(grouped, weights.size):
            x0, w0 = x[at + offsets[t] :], weights[t]
            for i in range(count):
                target[i] += w0 * x0[i]


@kernel
def set_entries(
    chosen: Index, x: Array, sources: Index, offsets: Index, weights: Array, width: int, out: Array
) -> None:
    """The same sums for the chosen entries alone, which they replace."""
    for i in chosen:
        at, total = sources[i // width] + i % width, 0.0
        for t in range(weights.size):
            total += weights[t] * x[np.uint64(at + offsets[t])]
        out[i] = total

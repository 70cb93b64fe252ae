"""Anderson's acceleration of a fixed-point iteration (Walker and Ni, 2011)."""

import numpy as np
from scipy.linalg.lapack import dposv

from ..arrays import Array

MEMORY = 30
RIDGE = 1e-5  # Bounds a mix's move where the residual is constant (Fu, Zhang and Boyd, 2020).


class Anderson:
    """Mixes the last images so that their residuals cancel. A mix that does harm is undone."""

    def __init__(self, size: int) -> None:
        self._residuals, self._images = np.empty((2, MEMORY, size))
        """The differences from one step to the next."""
        self._gram = np.empty((MEMORY, MEMORY))
        self.forget()

    def forget(self) -> None:
        self._count = 0
        self._last: tuple[Array, Array, float] | None = None

    def retreat(self, square: float) -> Array | None:
        """The point to go back to, if a mix has raised the residual's squared norm to that."""
        last = self._last
        if not (last and self._count) or square <= last[2]:
            return None
        self.forget()
        return last[0]

    def next(self, image: Array, residual: Array, square: float) -> Array:
        """The point to map next, given the image and the residual of the one before."""
        last = self._last
        self._last = image, residual, square
        if not last:
            return image
        newest, known = self._count % MEMORY, min(self._count + 1, MEMORY)
        self._count += 1
        self._images[newest], self._residuals[newest] = image - last[0], residual - last[1]
        residuals, gram = self._residuals[:known], self._gram[:known, :known]
        gram[newest] = gram[:, newest] = residuals @ residuals[newest]
        gram[newest, newest] += RIDGE * (self._images[newest] @ self._images[newest])
        _, shares, has_failed = dposv(gram, residuals @ residual)
        if has_failed:
            self.forget()
            return image
        return image - shares @ self._images[:known]

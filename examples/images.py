"""Read the photographs that people have, as arrays with values in [0, 1]."""

from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image, ImageOps, UnidentifiedImageError

LUMA = np.array([0.299, 0.587, 0.114])
GREY_MODES = {"1", "L", "LA", "La"}


def read_image(path: Path | None = None) -> np.ndarray:
    """A grey (rows, cols) or colour (rows, cols, 3) array, upright, and white where transparent.

    With no path, a photograph that comes with scikit-image. Raises ValueError if it cannot be read.
    """
    if path is None:
        return skimage.data.coffee() / 255
    try:
        with Image.open(path.expanduser()) as image:
            pixels = _pixels(ImageOps.exif_transpose(image))
    except UnidentifiedImageError:
        raise ValueError(f"{path} is not in a known image format: save it as PNG.") from None
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"Cannot read {path}: {cause}.") from None
    if min(pixels.shape[:2]) < 2:
        raise ValueError(f"{path} is only one pixel wide or high: use at least 2 x 2 pixels.")
    return pixels


def _pixels(image: Image.Image) -> np.ndarray:
    if image.mode.startswith("I") or image.mode == "F":  # Converting would clip these to 8 bits.
        white = 1 if image.mode == "F" else 65535
        values = np.asarray(image, dtype=float)
        if not np.all((values >= 0) & (values <= white)):
            raise ValueError(f"it has values outside 0 to {white}; rescale it to that range")
        return values / white
    rgba = np.asarray(image.convert("RGBA")) / 255
    colour, alpha = rgba[..., :3], rgba[..., 3:]
    colour = alpha * colour + (1 - alpha)
    return colour[..., 0] if image.mode in GREY_MODES else colour


def to_grey(image: np.ndarray) -> np.ndarray:
    return image @ LUMA if image.ndim == 3 else image


def shrink(image: np.ndarray, side: int) -> np.ndarray:
    """Average square blocks of pixels, so that the longer side is at most about `side`."""
    rows, cols = image.shape[:2]
    block = min(-(-max(rows, cols) // side), min(rows, cols) // 2)
    rows, cols = rows // block, cols // block
    blocks = image[: rows * block, : cols * block].reshape(rows, block, cols, block, -1)
    return blocks.mean(axis=(1, 3)).reshape(rows, cols, *image.shape[2:])


def noisy(clean: np.ndarray, sigma: float, seed: int = 0) -> np.ndarray:
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def psnr(image: np.ndarray, clean: np.ndarray) -> float:
    """The peak signal-to-noise ratio, in decibels."""
    with np.errstate(divide="ignore"):
        return float(-10 * np.log10(np.mean((image - clean) ** 2)))

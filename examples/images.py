"""Read the photographs that people have, as arrays with values in [0, 1]."""

import warnings
from io import BytesIO
from pathlib import Path

import imagecodecs
import numpy as np
import skimage.data
import tifffile
from PIL import ExifTags, Image, UnidentifiedImageError

LUMA = np.array([0.299, 0.587, 0.114])
DEPTHS = (8, 10, 12, 14, 16, 24, 31, 32)  # Bits that sensors and programs fill.
# Pillow would cut the colour of these formats to 8 bits.
DECODERS = {"PNG": imagecodecs.png_decode, "JPEG2000": imagecodecs.jpeg2k_decode}


def read_image(path: Path | None = None) -> np.ndarray:
    """A grey (rows, cols) or colour (rows, cols, 3) array, upright, and white where transparent.

    With no path, a photograph that comes with scikit-image. Raises ValueError if it cannot be read.
    """
    if path is None:
        return skimage.data.coffee() / 255
    try:
        content = path.expanduser().read_bytes()
        pixels, orientation = _read_tiff(content) or _read_other(content)
    except UnidentifiedImageError:
        raise ValueError(f"{path} is not in a known image format: save it as PNG.") from None
    except (OSError, SyntaxError, ValueError, RuntimeError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"Cannot read {path}: {cause}.") from None
    if min(pixels.shape[:2]) < 2:
        raise ValueError(f"{path} is only one pixel wide or high: use at least 2 x 2 pixels.")
    return _upright(pixels[..., 0] if pixels.shape[2] == 1 else pixels, orientation)


def _read_tiff(content: bytes) -> tuple[np.ndarray, int] | None:
    """The first page, if the file is a grey or RGB TIFF. Pillow knows the other colour spaces."""
    if not imagecodecs.tiff_check(content):
        return None
    with tifffile.TiffFile(BytesIO(content)) as tiff:
        if not tiff.pages:
            raise ValueError("it is truncated")
        page, kinds = tiff.pages.first, tifffile.PHOTOMETRIC
        if page.photometric not in (kinds.MINISBLACK, kinds.MINISWHITE, kinds.RGB):
            return None
        samples = np.moveaxis(page.asarray(squeeze=False)[:, 0], 0, -1)
        samples = samples.reshape(*samples.shape[:2], -1)
        orientation = page.tags.valueof("Orientation", 1)
    count = 3 if page.photometric == kinds.RGB else 1
    colour = _scaled(samples[..., :count], page.bitspersample)
    colour = 1 - colour if page.photometric == kinds.MINISWHITE else colour
    if any(page.extrasamples[:1]):
        alpha = _scaled(samples[..., count : count + 1], page.bitspersample)
        premultiplied = page.extrasamples[0] == tifffile.EXTRASAMPLE.ASSOCALPHA
        colour = (colour if premultiplied else alpha * colour) + (1 - alpha)
    return colour, orientation


def _read_other(content: bytes) -> tuple[np.ndarray, int]:
    with Image.open(BytesIO(content)) as image:
        image.load()
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
        if image.format in DECODERS:
            samples = DECODERS[image.format](content)
        elif image.mode.startswith("I"):
            samples = np.asarray(image, np.uint16)
        elif image.mode == "F":
            samples = np.asarray(image)
        else:
            grey = Image.getmodebase(image.mode) == "L"
            mode = ("L" if grey else "RGB") + ("A" if image.has_transparency_data else "")
            samples = np.asarray(image.convert(mode))
    samples, bits = np.atleast_3d(samples), 8 * samples.itemsize
    if samples.shape[2] in (1, 3):
        return _scaled(samples, bits), orientation
    alpha = samples[..., -1:] / (2**bits - 1)
    return alpha * _scaled(samples[..., :-1], bits) + (1 - alpha), orientation


def _scaled(samples: np.ndarray, bits: int) -> np.ndarray:
    """Samples as fractions of white. Integers may leave the top bits of their width unused."""
    if samples.dtype.kind not in "bui":
        if np.iscomplexobj(samples) or not np.all((samples >= 0) & (samples <= 1)):
            raise ValueError("it has values outside 0 to 1; rescale it to that range")
        return samples.astype(float)
    if samples.min() < 0:
        raise ValueError("it has negative values; rescale it so that black is 0")
    used = min(bits, *(depth for depth in (*DEPTHS, 64) if int(samples.max()) < 2**depth))
    if used < bits:
        note = f"The image fills only {used} of its {bits} bits, so white is {2**used - 1}."
        warnings.warn(note, stacklevel=4)
    return samples / float(2**used - 1)


def _upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """Undo an Exif orientation."""
    pixels = pixels.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else pixels
    pixels = pixels[::-1] if orientation in (3, 4, 7, 8) else pixels
    return np.ascontiguousarray(pixels[:, ::-1] if orientation in (2, 3, 6, 7) else pixels)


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

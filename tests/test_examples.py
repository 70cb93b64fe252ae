"""Every example runs and draws its picture, and the image reader takes what people have."""

import runpy
import sys
from pathlib import Path

import cvxpy as cp
import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import ExifTags, Image, ImageOps

from examples.images import psnr, read_image, shrink, to_grey

EXAMPLES = Path(__file__).parents[1] / "examples"
SHARED = {"images", "pictures"}
TAKE_AN_IMAGE = {"demo", "denoise"}
NAMES = sorted({path.stem for path in EXAMPLES.glob("*.py")} - SHARED)

COLOUR = np.round(255 * shrink(read_image(), 48)).astype(np.uint8)
GREY = COLOUR[..., 1]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run an example as a script would, in an empty folder."""

    def run(name: str, *arguments: object) -> None:
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    return run


@pytest.fixture
def saved(tmp_path):
    def saved(image: Image.Image, name: str, **options: object) -> Path:
        image.save(tmp_path / name, **options)
        return tmp_path / name

    return saved


@pytest.mark.parametrize("name", NAMES)
def test_an_example_solves_its_problems_and_draws_a_picture(name, run, saved, monkeypatch):
    statuses, solve = set(), cp.Problem.solve

    def recording_solve(problem, **options):
        value = solve(problem, **options)
        statuses.add(problem.status)
        return value

    monkeypatch.setattr(cp.Problem, "solve", recording_solve)
    run(name, *([saved(Image.fromarray(COLOUR), "photo.png")] if name in TAKE_AN_IMAGE else []))
    assert statuses <= {"optimal"}
    assert read_image(Path("out", f"{name}.png")).std() > 0.02


def test_denoising_a_grey_image_raises_its_psnr(run, saved, capsys):
    run("denoise", saved(Image.fromarray(GREY), "grey.png"), "--noise", 0.2, "--weight", 0.15)
    total_variation, h1 = (
        float(line.split()[1]) for line in capsys.readouterr().out.split("\n")[:2]
    )
    assert min(total_variation, h1) > -20 * np.log10(0.2) + 3
    assert psnr(read_image(Path("out", "denoised.png")), GREY / 255) >= total_variation - 0.05


@pytest.mark.parametrize(
    ("pixels", "name", "white"),
    [
        (GREY, "grey.png", 255),
        (COLOUR, "colour.bmp", 255),
        (GREY > 100, "bilevel.png", 1),
        (GREY.astype(np.uint16) * 256 + 7, "deep.png", 65535),
        ((GREY.astype(np.uint16) * 256 + 7).astype(">u2"), "big_endian.tif", 65535),
        (GREY.astype(np.float32) / 255, "float.tif", 1),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_pixels_are_read_exactly(pixels, name, white, saved):
    assert_allclose(read_image(saved(Image.fromarray(pixels), name)), pixels / white)


DEEP = COLOUR.astype(np.uint16) * 256 + 7


@pytest.mark.parametrize("encode", [imagecodecs.png_encode, imagecodecs.jpeg2k_encode])
def test_colour_keeps_sixteen_bits(encode, tmp_path):
    (tmp_path / "deep").write_bytes(encode(DEEP))
    assert_allclose(read_image(tmp_path / "deep"), DEEP / 65535)


@pytest.mark.parametrize(
    ("stored", "options", "meant"),
    [
        (DEEP, {"compression": "lzw"}, DEEP / 65535),
        (np.moveaxis(DEEP, 2, 0), {"photometric": "rgb", "planarconfig": "separate"}, DEEP / 65535),
        (255 - GREY, {"photometric": "miniswhite"}, GREY / 255),
        (65535 - DEEP[..., 0], {"photometric": "miniswhite"}, DEEP[..., 0] / 65535),
        (GREY < 100, {"photometric": "miniswhite"}, GREY >= 100),
        (GREY.astype(np.uint32) * 0x01010101, {}, GREY / 255),
        (COLOUR / 255, {"photometric": "rgb"}, COLOUR / 255),
        (np.dstack([COLOUR * 0, GREY]), {"extrasamples": [1]}, 1 - np.dstack([GREY] * 3) / 255),
    ],
    ids=["lzw", "planes", "negative", "deep negative", "fax", "uint32", "float64", "premultiplied"],
)
def test_a_tiff_means_what_its_tags_say(stored, options, meant, tmp_path):
    tifffile.imwrite(tmp_path / "scan.tif", stored, **options)
    assert_allclose(read_image(tmp_path / "scan.tif"), meant, atol=1e-12)


@pytest.mark.parametrize(("dtype", "bits"), [(np.uint16, 12), (np.int32, 8), (np.uint32, 16)])
def test_unused_bits_do_not_darken_a_picture(dtype, bits, tmp_path):
    tifffile.imwrite(tmp_path / "scan.tif", np.round(GREY / 255 * (2**bits - 1)).astype(dtype))
    with pytest.warns(UserWarning, match=f"only {bits} of its"):
        assert_allclose(read_image(tmp_path / "scan.tif"), GREY / 255, atol=2.0**-bits)


def test_a_palette_is_looked_up(saved):
    image = Image.fromarray(COLOUR).quantize(64)
    palette = np.reshape(image.getpalette(), (-1, 3))
    assert_allclose(read_image(saved(image, "palette.png")), palette[np.asarray(image)] / 255)


@pytest.mark.parametrize("pixels", [GREY, COLOUR], ids=["grey", "colour"])
def test_transparent_pixels_are_white(pixels, saved):
    alpha = np.full_like(GREY, 255)
    alpha[:5] = 0
    image = read_image(saved(Image.fromarray(np.dstack([pixels, alpha])), "alpha.png"))
    assert_allclose(image[:5], 1)
    assert_allclose(image[5:], pixels[5:] / 255)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    ("name", "mode"), [("a.jpg", "L"), ("a.png", "RGB"), ("a.tif", "L"), ("a.tif", "CMYK")]
)
def test_a_rotation_tag_is_honoured(orientation, name, mode, saved):
    image = Image.fromarray(GREY).convert(mode)
    image.getexif()[ExifTags.Base.Orientation] = orientation
    meant = np.asarray(ImageOps.exif_transpose(image).convert("L")) / 255
    path = saved(image, name, exif=image.getexif(), **({"quality": 100} if "jpg" in name else {}))
    assert_allclose(to_grey(read_image(path)), meant, atol=0.02)


def test_unusable_files_get_a_message_and_no_traceback(run, saved, tmp_path, capsys):
    (tmp_path / "notes.png").write_text("not an image")
    (tmp_path / "cut.png").write_bytes(saved(Image.fromarray(COLOUR), "a.png").read_bytes()[:500])
    saved(Image.fromarray(GREY[:1]), "line.png")
    saved(Image.fromarray(GREY.astype(np.float32)), "range.tif")
    saved(Image.fromarray(GREY.astype(np.int32) - 100), "signed.tif")
    for name, message in {
        "absent.png": "No such file",
        "notes.png": "not in a known image format",
        "cut.png": "truncated",
        "line.png": "at least 2 x 2",
        "range.tif": "outside 0 to 1",
        "signed.tif": "negative values",
    }.items():
        with pytest.raises(SystemExit):
            run("denoise", name)
        error = capsys.readouterr().err
        assert name in error
        assert message in error

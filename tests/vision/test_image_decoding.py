"""What the network sees, read off through a module that returns its input."""

import struct
import zlib

import numpy as np
import pytest
import torch
from PIL import Image, ImageOps
from torchvision import transforms

from fairselect.vision import ResNet18Embedder

MEAN, STD = np.array([0.485, 0.456, 0.406]), np.array([0.229, 0.224, 0.225])


def seen(images, side=24, **parameters):
    flat = ResNet18Embedder(torch.nn.Flatten(), image_size=side, **parameters).transform(images)
    return 255 * (flat.reshape(-1, 3, side, side).transpose(0, 2, 3, 1) * STD + MEAN)


def assert_looks_like(images, expected, levels=0.01):
    np.testing.assert_allclose(seen(images), seen(expected), atol=levels)


@pytest.mark.parametrize("size", [(500, 333), (333, 500), (224, 224), (28, 28), (901, 240)])
@pytest.mark.parametrize(
    ("preprocessing", "shorter", "mode"), [("timm", 235, "bicubic"), ("torchvision", 256, "bilinear")]
)
def test_resizing_matches_torchvision(size, preprocessing, shorter, mode):
    noise = Image.fromarray(np.random.default_rng(0).integers(0, 256, (*size, 3), dtype=np.uint8))
    expected = transforms.CenterCrop(224)(transforms.Resize(shorter, transforms.InterpolationMode(mode))(noise))
    difference = np.abs(seen([noise], 224, preprocessing=preprocessing)[0] - np.asarray(expected))
    assert difference.max() < 0.01


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tiff"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_rotation(tmp_path, photo, orientation, suffix):
    path, exif = tmp_path / f"a.{suffix}", Image.Exif()
    exif[0x0112] = orientation
    photo(0).save(path, exif=exif)
    with Image.open(path) as reference, Image.open(path) as opened:
        upright = np.asarray(ImageOps.exif_transpose(reference))
        assert upright.shape[0] == (96 if orientation > 4 else 72)
        assert_looks_like([path, opened, opened], [upright] * 3)


def test_broken_exif_does_not_spoil_the_picture(tmp_path, photo):
    photo(0).save(tmp_path / "a.png", exif=b"Exif\0\0nonsense")
    assert_looks_like([tmp_path / "a.png"], [photo(0)])


def test_colour_modes(tmp_path, photo):
    colour = photo(0)
    grey = np.asarray(colour.convert("L"))
    deep = grey.astype(np.uint16) * 257
    cases = {
        "grey.png": (colour.convert("L"), grey),
        "palette.gif": (colour.quantize(), colour.quantize().convert("RGB")),
        "one-bit.png": (Image.fromarray(grey > 128), np.uint8(255) * (grey > 128)),
        "cmyk.tif": (colour.convert("CMYK"), colour),
        "16-bit.png": (Image.fromarray(deep), grey),
        "16-bit.pgm": (Image.fromarray(deep), grey),
        "16-bit-big-endian.tif": (Image.fromarray(deep.astype(">u2")), grey),
        "float.tif": (Image.fromarray(grey / np.float32(255)), grey),
    }
    for name, (image, expected) in cases.items():
        image.save(tmp_path / name)
        assert_looks_like([tmp_path / name], [expected])
    colour.convert("CMYK").save(tmp_path / "cmyk.jpg", quality=100)
    assert_looks_like([tmp_path / "cmyk.jpg"], [colour], levels=4)


def test_transparent_parts_are_white(tmp_path):
    Image.new("RGBA", (30, 30), (255, 0, 0, 51)).save(tmp_path / "a.png")
    Image.new("LA", (30, 30), (0, 0)).save(tmp_path / "b.png")
    Image.new("P", (30, 30), 0).save(tmp_path / "c.png", transparency=0)
    np.testing.assert_allclose(seen(tmp_path)[:, 5, 5], [[255, 204, 204], [255] * 3, [255] * 3], atol=0.01)


def test_arrays_in_every_layout_and_scale(photo):
    photos = [photo(0), photo(1)]
    last = np.stack(photos)
    first = last.transpose(0, 3, 1, 2)
    opaque = np.stack([image.convert("RGBA") for image in photos])
    for images in [last, first, opaque, last / 255, first.astype(np.float32), last.astype(int), list(first)]:
        assert_looks_like(images, photos)
    assert_looks_like(torch.tensor(first / 255, requires_grad=True), photos)
    assert_looks_like(torch.tensor(first / 255).bfloat16(), photos, levels=1.01)
    grey = last[..., 0]
    for images in [grey, grey[:, None], grey[..., None], grey.astype(np.uint16) * 257, grey.tolist()]:
        assert_looks_like(images, np.stack([grey] * 3, axis=-1))


def test_one_scale_holds_for_a_whole_array():
    images = np.stack([np.full((8, 8), 1.0), np.full((8, 8), 200.0)])
    np.testing.assert_allclose(seen(images)[:, 0, 0, 0], [1, 200], atol=0.01)


def test_a_large_jpeg_decoded_at_reduced_scale_looks_the_same(tmp_path, photo):
    photo(0, (1600, 1200)).save(tmp_path / "a.jpg")
    with Image.open(tmp_path / "a.jpg") as whole:
        assert_looks_like([tmp_path / "a.jpg"], [whole], levels=3.01)


def test_a_thin_strip_is_not_blown_up():
    strip = Image.new("L", (1, 3_000_000))
    strip.paste(77, (0, 1_499_990, 1, 1_500_010))
    np.testing.assert_allclose(seen([strip], 224), 77, atol=0.01)


@pytest.mark.parametrize("side", [10_000, 60_000])
@pytest.mark.filterwarnings("error")
def test_an_image_over_the_pixel_limit_is_refused_from_its_header(folder, embedded, side):
    content = bytearray((folder / "cats/00.png").read_bytes())
    content[16:24] = struct.pack(">II", side, side)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    (folder / "dogs/vast.png").write_bytes(content)
    with pytest.raises(ValueError, match=r"vast\.png.*89,478,485 pixels"):
        seen(folder, batch_size=1)
    assert embedded == []


def test_damaged_files_are_named(folder, embedded):
    cut = folder / "dogs/09.png"
    cut.write_bytes(cut.read_bytes()[:2000])
    with pytest.raises(ValueError, match=r"09\.png.*truncated.*skip_damaged=True"):
        seen(folder)
    embedded.clear()
    (folder / "dogs/10.png").write_bytes(b"")
    (folder / "dogs/phone.HEIC").write_bytes(b"\0\0\0\x18ftypheic")
    Image.new("L", (8, 8)).save(folder / "dogs/postscript.jpg", "EPS")
    with pytest.raises(ValueError, match=r"10\.png.*HEIC.*pillow-heif.*postscript\.jpg': it is damaged"):
        seen(folder, batch_size=1)
    assert embedded == []


@pytest.mark.parametrize(
    ("images", "message"),
    [
        ([], "no images"),
        (np.zeros((5, 784)), r"reshape\(-1, 28, 28\)"),
        (np.zeros((32, 32, 3)), "looks like one image"),
        (np.zeros((2, 5, 8, 8)), r"image 0.*\(5, 8, 8\)"),
        ([np.zeros((8, 8)), np.full((8, 8), np.nan)], "image 1.*NaN"),
        (np.full((1, 3, 8, 8), -2.1), "before any normalisation"),
        ([np.zeros((8, 8)), None], "Item 1 is None"),
        (["missing.jpg"], "missing.jpg.*No such file"),
        ({"a.jpg", "b.jpg"}, "set is not a sequence"),
        (torch.utils.data.DataLoader([0]), "Pass its `dataset`"),
        (None, "got NoneType"),
    ],
)
def test_what_is_not_images_is_refused(images, message):
    with pytest.raises(ValueError, match=message):
        seen(images)

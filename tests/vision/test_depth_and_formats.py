"""Files that Pillow alone would misread, and the caches that hold such misreadings."""

import sqlite3
import struct
import sys
import zlib
from contextlib import closing

import numpy as np
import pytest
from PIL import Image, ImageDraw, features

from fairselect._images.decode import to_rgb
from fairselect.vision import find_damaged


def decoded(image):
    return np.asarray(to_rgb(image, "it", 224)).astype(int)


def write_png(path, pixels):
    """16 bits a channel, which Pillow cannot write in colour. Each line is stored as differences from the last."""

    def chunk(kind, body):
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    height, width, n_channels = pixels.shape
    lines = np.diff(pixels.astype(">u2").reshape(height, -1).view(np.uint8), axis=0, prepend=np.uint8(0))
    header = struct.pack(">IIBBBBB", width, height, 16, {1: 0, 2: 4, 3: 2, 4: 6}[n_channels], 0, 0, 0)
    body = zlib.compress(b"".join(b"\2" + line.tobytes() for line in lines))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", body) + chunk(b"IEND", b""))


def write_tiff(path, pixels, dtype="<u2", compress=False):
    height, width, n_channels = pixels.shape
    order, body = dtype[0], pixels.astype(dtype).tobytes()
    body = zlib.compress(body) if compress else body
    tags = {256: width, 257: height, 258: 8 * np.dtype(dtype).itemsize, 259: 8 if compress else 1}
    tags |= {262: 2 if n_channels > 1 else 1, 273: 128, 277: n_channels, 278: height, 279: len(body)}
    entries = b"".join(struct.pack(f"{order}HHIHH", tag, 3, 1, value, 0) for tag, value in tags.items())
    header = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HIH", 42, 8, len(tags))
    path.write_bytes((header + entries).ljust(128, b"\0") + body)


def write_pnm(path, pixels):
    height, width, n_channels = pixels.shape
    path.write_bytes(
        b"P%d %d %d 65535\n" % (6 if n_channels > 1 else 5, width, height) + pixels.astype(">u2").tobytes()
    )


def at_depth(pixels, bits):
    return np.round(np.atleast_3d(pixels) * ((2**bits - 1) / 255)).astype(np.int64)


@pytest.mark.parametrize("bits", [8, 9, 10, 12, 14, 15, 16])
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_values_that_use_only_some_of_16_bits(tmp_path, photo, mode, bits):
    picture = photo(0).convert(mode)
    pixels = at_depth(np.asarray(picture), bits)
    write_png(tmp_path / "a.png", pixels)
    write_png(tmp_path / "alpha.png", np.dstack([pixels, np.full(pixels.shape[:2], 65535)]))
    write_pnm(tmp_path / "a.pnm", pixels)
    write_tiff(tmp_path / "little.tif", pixels)
    write_tiff(tmp_path / "big.tif", pixels, ">u2")
    write_tiff(tmp_path / "zipped.tif", pixels, compress=True)
    if mode == "L":
        Image.fromarray(pixels[..., 0].astype(np.uint16)).save(tmp_path / "a.jp2")
        Image.fromarray(pixels[..., 0].astype(np.float32)).save(tmp_path / "float.tif")
    for path in tmp_path.iterdir():
        with Image.open(path) as opened:
            for image in (path, opened, opened):
                assert np.abs(decoded(image) - decoded(picture)).max() <= 1, path.name
    for dtype in (np.uint16, np.int32, np.float32):
        assert np.abs(decoded(pixels.astype(dtype)) - decoded(picture)).max() <= 1


@pytest.mark.parametrize("bits", [12, 20, 32])
def test_32_bit_files(tmp_path, photo, bits):
    grey = photo(0).convert("L")
    write_tiff(tmp_path / "a.tif", at_depth(np.asarray(grey), bits), "<u4")
    np.testing.assert_array_equal(decoded(tmp_path / "a.tif"), decoded(grey))


def test_dark_pictures_stay_dark_where_the_depth_is_known(photo, embedder):
    bright = np.asarray(photo(0))
    np.testing.assert_array_equal(decoded((bright // 9).astype(np.uint16) * 257), bright // 9)
    both = np.stack([bright, bright // 9])
    np.testing.assert_array_equal(
        embedder().transform(at_depth(both, 12).astype(np.uint16)), embedder().transform(both)
    )


@pytest.mark.parametrize("mode", ["1", "L", "P", "I;16", "F", "RGB", "RGBA", "CMYK"])
def test_a_tiff_in_any_mode_is_turned_upright(tmp_path, photo, mode):
    upright = photo(0).convert("L").convert(mode)
    turns = {3: Image.Transpose.ROTATE_180, 5: Image.Transpose.TRANSPOSE, 6: Image.Transpose.ROTATE_90}
    for orientation, turn in turns.items():
        upright.transpose(turn).save(tmp_path / "a.tif", tiffinfo={274: orientation})
        with Image.open(tmp_path / "a.tif") as opened:
            for image in (tmp_path / "a.tif", opened, opened):
                np.testing.assert_array_equal(decoded(image), decoded(upright))


def test_the_chosen_page_of_an_open_tiff_is_read(tmp_path, photo):
    photo(0).save(tmp_path / "a.tif", save_all=True, append_images=[photo(1)])
    with Image.open(tmp_path / "a.tif") as opened:
        opened.seek(1)
        np.testing.assert_array_equal(decoded(opened), photo(1))
        np.testing.assert_array_equal(opened, photo(1))


def disc(colour, ground=(255, 255, 255, 0)):
    image = Image.new("RGBA", (40, 40), ground)
    ImageDraw.Draw(image).ellipse((5, 5, 35, 35), colour)
    return image


@pytest.mark.parametrize(("colour", "ground"), [("white", 0), ("ivory", 0), ("black", 255), ("yellow", 255)])
def test_a_shape_stands_out_from_its_transparent_ground(tmp_path, colour, ground):
    image = disc(colour)
    image.save(tmp_path / "a.png")
    image.save(tmp_path / "a.gif")
    for form in (tmp_path / "a.png", tmp_path / "a.gif", np.asarray(image), np.asarray(image) / 255):
        np.testing.assert_array_equal(decoded(form), disc(colour, (ground,) * 3).convert("RGB"))


def test_a_white_page_with_a_clear_corner_stays_white():
    page = disc("black", "white").resize((80, 80), Image.Resampling.NEAREST).crop((0, 0, 80, 20))
    page.putpixel((0, 0), (0, 0, 0, 0))
    assert decoded(page)[0, 0].tolist() == [255] * 3


def test_an_old_cache_serves_only_the_features_that_were_right(tmp_path, photo, embedder):
    grey = np.asarray(photo(0).convert("L"))
    for name in ("right", "wrong"):
        (tmp_path / name).mkdir()
    photo(0).save(tmp_path / "right/plain.jpg")
    disc("red").save(tmp_path / "right/red.png")
    write_png(tmp_path / "right/16-bit.png", at_depth(grey, 16))
    disc("white").save(tmp_path / "wrong/white.png")
    write_png(tmp_path / "wrong/colour.png", at_depth(np.asarray(photo(0)), 12))
    write_png(tmp_path / "wrong/8-bit.png", at_depth(grey, 8))
    write_tiff(tmp_path / "wrong/12-bit.tif", at_depth(grey, 12))
    write_pnm(tmp_path / "wrong/12-bit.pgm", at_depth(grey, 12))
    cached, zeros = embedder(cache=tmp_path / "cache"), bytes(4 * 512)
    cached.transform(tmp_path)
    # The first decoder's keys, with vectors that are easy to recognise.
    with closing(sqlite3.connect(tmp_path / "cache/embeddings.sqlite")) as connection, connection:
        statement = "UPDATE features SET image = substr(image, 3), vector = ?, crc32 = ?"
        connection.execute(statement, (zeros, zlib.crc32(zeros)))
    assert not cached.transform(tmp_path / "right").any()
    for _ in range(2):
        np.testing.assert_array_equal(cached.transform(tmp_path / "wrong"), embedder().transform(tmp_path / "wrong"))


def test_heic_is_read_without_registering_anything(tmp_path, photo, monkeypatch, embedder):
    pillow_heif = pytest.importorskip("pillow_heif")
    exif, sideways = Image.Exif(), photo(0).transpose(Image.Transpose.ROTATE_90)
    exif[274] = 6
    pillow_heif.encode("RGB", sideways.size, sideways.tobytes(), tmp_path / "a.heic", quality=95, exif=exif.tobytes())
    assert np.abs(decoded(tmp_path / "a.heic") - photo(0)).mean() < 3
    np.testing.assert_array_equal(embedder(cache=tmp_path).transform(tmp_path), embedder().transform(tmp_path))
    assert "HEIF" not in Image.ID
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    assert "pip install pillow-heif" in find_damaged([(tmp_path / "a.heic").rename(tmp_path / "a.jpg")])[0]


def test_avif_names_the_pillow_that_it_needs(tmp_path, monkeypatch):
    (tmp_path / "a.avif").write_bytes(b"\0\0\0\x1cftypavif\0\0\0\0avifmif1miaf")
    Image.init()
    if "avif" in features.get_supported_modules():
        assert "damaged" in find_damaged(tmp_path)[0]
    monkeypatch.setattr(Image, "ID", [name for name in Image.ID if name != "AVIF"])
    assert "Pillow 11.3 or later" in find_damaged(tmp_path)[0]

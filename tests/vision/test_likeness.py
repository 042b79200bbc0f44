import pytest
from PIL import Image
from sklearn.datasets import load_sample_images

from fairselect._images.likeness import is_copy, is_retouched_copy, read_picture
from tests.vision.scenes import COPIES, RETOUCHES, encoded, frame, invoice, scratched, surface

TEMPLE, FLOWER = (Image.fromarray(pixels).reduce(2) for pixels in load_sample_images().images)


@pytest.fixture
def picture(tmp_path):
    def read(content):
        (tmp_path / "file").write_bytes(content)
        return read_picture(tmp_path / "file")

    return read


def lossless(image):
    return encoded(image, "BMP")


@pytest.mark.parametrize("way", COPIES)
def test_a_smaller_or_recompressed_copy_is_a_copy(picture, way):
    for original in (TEMPLE, FLOWER, invoice("Ada Byron", "18.15")):
        assert is_copy(picture(lossless(original)), picture(COPIES[way](original)))


@pytest.mark.parametrize("way", RETOUCHES)
def test_a_retouched_photo_is_a_near_duplicate(picture, way):
    assert is_retouched_copy(picture(lossless(TEMPLE)), picture(encoded(RETOUCHES[way](TEMPLE), "JPEG", quality=90)))


@pytest.mark.parametrize("way", ["as BMP", "JPEG 60", "0.8, bilinear"])
def test_one_detail_makes_another_picture(picture, way):
    part = surface(0, side=480)
    for one, other in [
        (invoice("Ada Byron", "18.15"), invoice("Ada Byron", "18.75")),
        (part, scratched(part, 1)),
        (frame(TEMPLE, 1), frame(TEMPLE, 2)),
    ]:
        assert not is_retouched_copy(picture(lossless(one)), picture(COPIES[way](other)))


def test_swatches_of_two_tones_differ(picture):
    light, dark = (picture(lossless(Image.new("RGB", (64, 64), (level, 0, 0)))) for level in (200, 160))
    assert not is_retouched_copy(light, dark)


def test_a_faint_scratch_on_a_smooth_surface_counts(picture):
    part = surface(0, side=400, grain=0)
    assert not is_retouched_copy(picture(encoded(part, "JPEG")), picture(encoded(scratched(part, 1, 12), "JPEG")))

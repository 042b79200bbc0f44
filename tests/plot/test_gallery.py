"""The gallery: what its pictures show, and how it behaves in a browser."""

import base64
import io
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image, ImageOps

from fairselect import FairCoverSelector, plot
from fairselect._images.boxes import AnnotatedPaths, Box

NASTY = "<img src=x onerror=document.title=1> \"$a$' &amp;.png"
SHADES = np.array([10, 14, 18, 22, 120, 124, 128, 240])


@pytest.fixture(scope="module")
def selector():
    return FairCoverSelector(n_samples=3).fit(SHADES[:, None])


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    paths = [folder / "ab"[at % 2] / f"{at} {NASTY}" for at in range(len(SHADES))]
    for path, shade in zip(paths, SHADES, strict=True):
        path.parent.mkdir(exist_ok=True)
        Image.new("L", (40, 30), int(shade)).save(path)
    return paths


def pictures(element):
    contents = [base64.b64decode(image.get("src").split(",")[1]) for image in element.iter("img")]
    return [np.asarray(Image.open(io.BytesIO(content)), float) for content in contents]


def parsed(selector, images):
    return ElementTree.fromstring(plot.gallery(selector, images)._repr_html_())


def test_each_chosen_photo_holds_those_it_stands_for(selector, paths):
    arrays = np.tile(np.uint8(SHADES)[:, None, None], (1, 9, 9))
    pages = [ElementTree.fromstring(selector.report().to_html(images=images)) for images in (paths, arrays)]
    for page in (*pages, parsed(selector, paths), parsed(selector, arrays)):
        tiles = page.find(".//div[@class='chosen']")
        assert len(tiles) == 3
        for tile, own in zip(tiles, selector.ranking_, strict=True):
            others = [at for at in np.flatnonzero(selector.representative_ == own) if at != own]
            assert [picture.mean() for picture in pictures(tile)] == pytest.approx(SHADES[[own, *others]], abs=1.5)
            assert (tile.tag == "details") == bool(others)
    assert str(paths[0].parent.parent) not in selector.report().to_html(images=paths)


def test_no_photo_opens_if_the_representatives_are_those_of_a_query(paths):
    selector = FairCoverSelector(n_samples=3).fit(SHADES[:, None], query=SHADES[::-1, None])
    page = parsed(selector, paths)
    assert len(pictures(page)) == 3 and page.find(".//details") is None
    with pytest.raises(ValueError, match="fitted on 8 rows"):
        plot.gallery(selector, paths[:3])


def test_a_row_without_a_photo_keeps_its_place_beside_the_table(selector, paths):
    images = [None if at in (0, selector.ranking_[0]) else path for at, path in enumerate(paths)]
    page = ElementTree.fromstring(selector.report().to_html(data=SHADES[:, None], images=images))
    assert len(pictures(page)) == 6 and len(page.find(".//div[@class='chosen']")) == 3
    assert {"Selected photos", "Selected rows"} <= {heading.text for heading in page.iter("h2")}


def test_a_large_collection_makes_a_page_of_bounded_size():
    X = np.append(np.linspace(0, 1, 2000), np.linspace(7, 7.1, 10))[:, None]
    page = parsed(FairCoverSelector(n_samples=2).fit(X), np.zeros((len(X), 5, 5), np.uint8))
    large, small = page.iter("details")
    assert len(list(small.iter("img"))) == 10 and len(list(page.iter("img"))) == 902
    assert "and 1,999 more. Here are 891 of them" in "".join(large.itertext())


def extent_of(is_marked):
    rows, columns = np.nonzero(is_marked)
    return np.array([columns.min(), rows.min(), columns.max(), rows.max()])


@pytest.mark.parametrize("orientation", [1, 3, 5, 6, 7, 8])
def test_a_box_lies_on_its_object_whatever_frame_it_refers_to(orientation, tmp_path):
    stored, exif, path = Image.new("RGB", (1200, 800)), Image.Exif(), tmp_path / "photo.jpg"
    stored.paste("blue", (100, 200, 500, 400))
    exif[0x112] = orientation
    stored.save(path, exif=exif)
    upright = ImageOps.exif_transpose(Image.open(path))
    corners = extent_of(np.asarray(upright)[..., 2] > 128)
    boxes = [(corners, (0, 0)), (corners / (upright.size * 2), (1, 1)), (corners, upright.size)]
    if orientation >= 5:
        boxes.append(((100, 200, 500, 400), stored.size))
    selector = FairCoverSelector(n_samples=1).fit([[0.0]])
    for box in boxes:
        paths = AnnotatedPaths([path], lambda _, box=box: [Box("owl", 0, tuple(box[0]), box[1])])
        [picture] = pictures(page := parsed(selector, paths))
        assert extent_of(picture[..., 0] > 128) == pytest.approx(corners / 5, abs=2)
        assert "1 owl" in "".join(page.itertext())
    sheet = plot.contact_sheet(selector, paths, ax=Figure().subplots()).images[0].get_array()
    assert (sheet[..., 0] > 200).any()


@pytest.fixture(scope="module")
def tab():
    api, program = pytest.importorskip("playwright.sync_api"), shutil.which("chromium")
    if program is None:
        pytest.skip("There is no chromium on the PATH.")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser.new_page(offline=True)
        browser.close()


def visible_names(tab):
    return [image.get_attribute("alt") for image in tab.locator(".others img:visible").all()]


def names_behind(selector, paths, rank):
    own = selector.ranking_[rank]
    others = [paths[at] for at in np.flatnonzero(selector.representative_ == own) if at != own]
    return [f"{path.parent.name}/{path.name}" for path in others]


def test_the_report_opens_by_mouse_and_by_keyboard(tab, selector, paths, tmp_path):
    selector.report().to_html(images=paths, path=tmp_path / "page.html", title="Photos")
    tab.goto((tmp_path / "page.html").as_uri())
    assert visible_names(tab) == []
    first = tab.locator("summary img").first
    first.click()
    assert visible_names(tab) == names_behind(selector, paths, 0)
    assert tab.locator(".others img:visible").evaluate_all("all => all.every(image => image.naturalWidth == 40)")
    assert NASTY in tab.locator(".others").first.inner_text() and tab.title() == "Photos"
    for key in ("Enter", "Tab", "Space"):
        tab.keyboard.press(key)
    assert visible_names(tab) == names_behind(selector, paths, 1)


def test_two_galleries_in_one_notebook_do_not_clash(tab, selector, paths, tmp_path):
    html = plot.gallery(selector, paths)._repr_html_()
    (tmp_path / "notebook.html").write_text(f"<!DOCTYPE html><meta charset='utf-8'>{html}{html}", encoding="utf-8")
    tab.goto((tmp_path / "notebook.html").as_uri())
    one, two = tab.locator(".fairselect-gallery").all()
    two.locator("summary").first.click()
    assert (visible_names(one), visible_names(two)) == ([], names_behind(selector, paths, 0))
    one.locator("summary").nth(1).click()
    assert (visible_names(one), visible_names(two)) == tuple(names_behind(selector, paths, rank) for rank in (1, 0))
    assert tab.title() == ""

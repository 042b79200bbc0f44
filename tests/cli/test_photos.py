import io
import re
import shutil
import sys
from pathlib import Path

import pytest
from PIL import Image
from sklearn.datasets import load_sample_images

from fairselect import FairCoverSelector
from fairselect._cli.main import main
from fairselect.vision import ResNet18Embedder, list_images


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def run(cache, tmp_path, monkeypatch, capsys):
    """Gives the exit code, the chosen files, the rest of the output, and the lines of standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main([*map(str, arguments), "--cache", str(cache)])
        out, err = capsys.readouterr()
        files, _, report = out.partition("\n\n")
        return code, files.splitlines(), report, err.splitlines()

    return run


def test_it_prints_the_librarys_choice_and_saves_a_sheet(run, folder, cache):
    code, files, report, errors = run(folder, "-n", 4, "--shares", "equal", "--objective", "log_det")
    paths, labels = list_images(folder)
    features = ResNet18Embedder(cache=cache).transform(paths)
    selector = FairCoverSelector("log_det", n_samples=4, shares="equal").fit(features, groups=labels)
    assert (code, errors) == (0, [])
    assert files == [str(paths[position]) for position in selector.ranking_]
    assert str(selector.report()).replace("as given", "the subfolders") in report
    assert selector.group_counts_ == {"cats": 2, "dogs": 2}
    with Image.open("contact_sheet.png") as sheet:
        assert len(sheet.getcolors(10**6)) > 10_000


@pytest.mark.usefixtures("thumbnail_features")
def test_too_many_means_all_and_an_old_sheet_is_not_a_photo(run, folder, photo):
    photo(99).save(folder / "sheet.png")
    code, files, _, errors = run(folder, "--sheet", folder / "sheet.png", "--shares", "equal")
    assert code == 0 and len(set(files)) == 12 and not any("sheet.png" in file for file in files)
    assert errors == ["fairselect: warning: Asked for 20 images of 12, so all are chosen."]


def test_a_damaged_file_stops_it_unless_skipped(run, folder):
    (folder / "cats/broken.jpg").write_text("not a photo")
    code, _, _, (error,) = run(folder, "-n", 3)
    assert code == 1 and "broken.jpg" in error and "--skip-damaged" in error and "list_images" not in error
    code, files, _, (warning,) = run(folder, "-n", 3, "--skip-damaged")
    assert code == 0 and "broken.jpg" in warning
    assert sorted("dogs" in file for file in files) == [False, False, True]


@pytest.mark.usefixtures("thumbnail_features")
def test_names_that_the_terminal_cannot_show(run, folder, tmp_path, monkeypatch):
    (tmp_path / "flat").mkdir()
    shutil.copy(folder / "cats/00.png", tmp_path / "flat/猫 $_$.PNG")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(output := io.BytesIO(), "ascii"))
    code, _, _, errors = run("flat", "-n", 1)
    assert (code, errors) == (0, []) and rb"\u732b $_$.PNG" in output.getvalue()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["typo"], "no folder 'typo'"),
        (["photos", "--sheet", "missing/sheet.png"], "no folder 'missing'"),
        (["photos", "--sheet", "sheet.doc"], "must end in .png"),
        (["photos", "-n", "11", "--shares", "equal"], "largest size that works is 9"),
        (["photos", "-n", "3", "--weights", "gone.pth"], "no weights file 'gone.pth'"),
    ],
)
def test_mistakes_take_one_line_and_no_embedding(run, folder, embedded, arguments, message):
    code, files, _, (error,) = run(*arguments)
    assert (code, files, embedded) == (1, [], []) and message in error


@pytest.mark.parametrize("arguments", [["-n", "5"], ["photos", "-n", "0"], ["photos", "-n", "2.5"]])
def test_usage_errors(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)


@pytest.mark.parametrize("objective", ["facility_location", "log_det", "feature_based"])
def test_no_photo_is_shown_twice(run, folder, objective):
    for path in list_images(folder)[0]:
        shutil.copy(path, path.with_stem(f"{path.stem} copy"))
        with Image.open(path) as picture:
            picture.save(path.with_name(f"{path.stem}~.bmp"))
    code, files, report, _ = run(folder, "-n", 11, "--objective", objective, "--report", "page.html")
    assert code == 0 and len({(Path(file).parent, Path(file).name[:2]) for file in files}) == 11
    assert "copies of another photo: 24" in report


@pytest.mark.usefixtures("thumbnail_features")
def test_copies_and_a_page_inside_the_folder_do_not_change_the_next_run(run, folder):
    arguments = (folder, "-n", 4, "--copy-to", folder / "picks", "--report", "page.html")
    code, files, _, errors = run(*arguments)
    names = [Path(file).relative_to(folder).as_posix() for file in files]
    assert (code, errors) == (0, []) and not Path("contact_sheet.png").exists()
    assert sorted(list_images(folder / "picks")[0]) == sorted(folder / "picks" / name for name in names)
    assert all((folder / "picks" / name).read_bytes() == (folder / name).read_bytes() for name in names)
    assert re.findall(r'<img src="data:image/jpeg[^"]{500,}" alt="(.*?)"', Path("page.html").read_text()) == names
    assert run(*arguments)[:2] == (0, files)

    (folder / "picks" / names[0]).write_bytes((folder / names[1]).read_bytes())
    code, _, _, (error,) = run(*arguments)
    assert code == 1 and "is another photo" in error


def test_a_name_with_a_tilde_and_a_phones_format(run, photo):
    pillow_heif = pytest.importorskip("pillow_heif")
    photo(1).save("~draft.jpg")
    pillow_heif.from_pillow(photo(2)).save("phone.heic")
    code, files, _, errors = run(".", "-n", 2, "--report", "page.html", "--copy-to", "picks", "--sheet", "s.png")
    assert (code, errors) == (0, []) and sorted(Path(file).name for file in files) == ["phone.heic", "~draft.jpg"]


@pytest.mark.usefixtures("thumbnail_features")
def test_a_shrunken_copy_is_not_chosen_beside_its_original(run):
    Path("both").mkdir()
    for name, pixels in zip(("china", "flower"), load_sample_images().images, strict=True):
        Image.fromarray(pixels).save(f"both/{name}.png")
        Image.fromarray(pixels).reduce(4).save(f"both/{name}_small.jpg", quality=80)
    code, files, _, errors = run("both", "-n", 3, "--objective", "log_det", "--report", "page.html")
    assert code == 0 and sorted(Path(file).name for file in files) == ["china.png", "flower.png"]
    assert errors == ["fairselect: warning: Asked for 3 images of 2, so all are chosen."]


@pytest.mark.usefixtures("thumbnail_features")
def test_a_sheet_replaces_an_earlier_sheet_but_no_photo(run, folder):
    before = (folder / "cats/00.png").read_bytes()
    code, _, _, (error,) = run(folder, "-n", 2, "--sheet", folder / "cats/00.png")
    assert code == 1 and "would overwrite the photo" in error and (folder / "cats/00.png").read_bytes() == before
    first, second = (run(folder, "-n", 2, "--sheet", folder / "best.jpg") for _ in range(2))
    assert first == second and first[0] == 0

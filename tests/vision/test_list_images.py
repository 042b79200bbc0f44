import subprocess
import sys
import unicodedata

import pytest

from fairselect.vision import find_damaged, list_images


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def listed(root):
    paths, labels = list_images(root)
    return [path.relative_to(root).as_posix() for path in paths], labels


def test_a_real_folder(tmp_path):
    wanted = ["loose.png", "roses/2020/deep.webp", "roses/A.JPG", "roses/b.jpeg", "向日葵/花 1.Tiff"]
    touch(tmp_path, *wanted, "notes.txt", "roses/Thumbs.db", "roses/._A.JPG", "roses/.DS_Store")
    touch(tmp_path, ".ipynb_checkpoints/a.png", "__MACOSX/roses/a.jpg", "roses/@eaDir/thumb.jpg")
    (tmp_path / "empty").mkdir()
    (tmp_path / "folder.jpg").mkdir()
    assert listed(tmp_path) == (wanted, [".", "roses", "roses", "roses", "向日葵"])


def test_a_flat_folder_has_no_labels_and_may_itself_be_hidden(tmp_path):
    touch(tmp_path / ".photos", "b.png", "a.png")
    assert listed(tmp_path / ".photos") == (["a.png", "b.png"], None)


def test_labels_equal_the_typed_name_however_the_accent_is_stored(tmp_path):
    touch(tmp_path, unicodedata.normalize("NFD", "café/a.png"))
    paths, labels = list_images(tmp_path)
    assert labels == ["caf\u00e9"] and paths[0].exists()


def test_links_are_followed_but_not_in_circles(tmp_path):
    touch(tmp_path, "elsewhere/a.png", "root/own/b.png")
    (tmp_path / "root/linked").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "root/own/up").symlink_to(tmp_path / "root")
    assert listed(tmp_path / "root") == (["linked/a.png", "own/b.png"], ["linked", "own"])


def test_errors_name_the_folder(tmp_path):
    touch(tmp_path, "notes.txt")
    with pytest.raises(FileNotFoundError, match=r"no folder.*typo"):
        list_images(tmp_path / "typo")
    with pytest.raises(NotADirectoryError, match=r"notes\.txt"):
        list_images(tmp_path / "notes.txt")
    with pytest.raises(ValueError, match=r"no images.*\.jpg"):
        list_images(tmp_path)
    touch(tmp_path, "empty.jpg")
    with pytest.raises(ValueError, match=r"None of the 1 .*empty\.jpg"):
        list_images(tmp_path, skip_damaged=True)


def test_skipping_keeps_paths_and_labels_aligned(folder, photo):
    sound = list_images(folder)
    photo(0, (400, 300)).save(folder / "cats/03-cut.jpg")
    content = (folder / "cats/03-cut.jpg").read_bytes()
    (folder / "cats/03-cut.jpg").write_bytes(content[: len(content) // 2])
    (folder / "dogs/00-page.png").write_text("<html>404</html>")
    (folder / "dogs/gone.png").symlink_to(folder / "nowhere")

    assert list(find_damaged(list_images(folder)[0])) == [3, 9, 14]
    with pytest.warns(UserWarning, match=r"Skipped 3 of 15.*03-cut\.jpg.*00-page\.png.*gone\.png"):
        assert list_images(folder, skip_damaged=True) == sound


def test_listing_needs_no_extra_and_a_missing_one_is_named(folder):
    script = """if True:
        import sys
        class NoExtras:
            def find_spec(self, name, *_):
                if name in ("torch", "PIL", "matplotlib"):
                    raise ModuleNotFoundError(name=name)
        sys.meta_path.insert(0, NoExtras())
        from fairselect.vision import list_images
        print(len(list_images(sys.argv[1])[0]))
        for statement in ["from fairselect.vision import ResNet18Embedder", "import fairselect.pytorch",
                          "import fairselect.plot"]:
            try:
                exec(statement)
            except ImportError as error:
                print(str(error).split()[-1])
    """
    result = subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True)
    assert result.stdout.split() == ["12", '".[vision]"', '".[vision]"', '".[plot]"'], result.stderr


def test_recycle_bins_and_snapshots_are_no_groups(tmp_path):
    bins = ["$RECYCLE.BIN/S-1-5", "$Recycle.Bin", "#recycle", "#snapshot", "@Recycle", "System Volume Information"]
    touch(tmp_path, "recycled/a.jpg", "#1/a.jpg", *(f"{name}/a.jpg" for name in bins))
    assert list_images(tmp_path)[1] == ["#1", "recycled"]


def test_a_name_may_start_with_a_tilde(tmp_path, monkeypatch, photo, embedder):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "~old"))
    (tmp_path / "~old").mkdir()
    photo(0).save("~draft.png")
    photo(1).save("~old/a.png")
    expected = embedder().transform([photo(0), photo(1)]).tolist()
    assert embedder(cache="~features").transform(".").tolist() == expected
    assert embedder().transform(["~draft.png", "~/a.png"]).tolist() == expected
    assert embedder().transform("~old").tolist() == expected[1:]

import multiprocessing
import os
import shutil
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import torch

from fairselect.vision import ResNet18Embedder, list_images

FORMAT_1 = Path(__file__).parent / "fixtures" / "cache_format_1"


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-4, rtol=1e-4)


def run_sql(cache, statement):
    with closing(sqlite3.connect(cache / "embeddings.sqlite")) as connection, connection:
        return connection.execute(statement).fetchall()


def test_only_changed_images_are_embedded_again(folder, tmp_path, embedder, embedded, photo):
    cached = embedder(cache=tmp_path / "new" / "cache")
    for seed in (20, 21):
        photo(seed).save(folder / f"cats/{seed}.bmp")
    first = cached.transform(folder)
    np.testing.assert_array_equal(cached.transform(folder), first)
    assert sum(embedded) == 14

    # The same size and time stamp, but other pixels; and the whole folder moves.
    before = (folder / "cats/20.bmp").stat()
    photo(22).save(folder / "cats/20.bmp")
    os.utime(folder / "cats/20.bmp", ns=(before.st_atime_ns, before.st_mtime_ns))
    moved = folder.rename(tmp_path / "moved")
    found = cached.transform(list_images(moved)[0][::-1])
    assert sum(embedded) == 15
    assert_same(found[::-1], embedder().transform(moved))


def test_images_in_memory_are_cached_by_their_pixels(tmp_path, embedder, embedded):
    images = np.random.default_rng(0).integers(0, 256, (3, 8, 12), dtype=np.uint8)
    cached = embedder(cache=tmp_path)
    first = cached.transform(images)
    np.testing.assert_array_equal(cached.transform(images[::-1] / 255), first[::-1])
    assert embedded == [3]
    cached.transform(images.reshape(3, 12, 8))
    assert embedded == [3, 3]


@pytest.mark.parametrize("change", [{"image_size": 40}, {"precision": "bfloat16"}, {"preprocessing": "torchvision"}])
def test_changed_settings_are_noticed(tmp_path, embedder, photo, change):
    old = embedder(cache=tmp_path).transform(photo(0))
    new = embedder(cache=tmp_path, **change).transform(photo(0))
    assert not np.array_equal(old, new)
    np.testing.assert_array_equal(new, embedder(**change).transform(photo(0)))


def test_changed_weights_and_code_are_noticed(tmp_path, embedder, photo):
    modules = [
        torch.nn.Conv2d(3, 2, 32),
        torch.nn.Conv2d(3, 2, 32),
        torch.nn.MaxPool2d(32),
        torch.nn.AvgPool2d(32),
    ]
    for module in modules:
        assert_same(embedder(module, cache=tmp_path).transform(photo(0)), embedder(module).transform(photo(0)))


def embed_until_killed(embedder, folder):
    """The process dies inside its third transaction, with rows written but not committed."""
    connect, inserts = sqlite3.connect, []

    def trace(statement):
        inserts.extend([statement] * statement.startswith("INSERT"))
        if len(inserts) == 9 and statement == "COMMIT":
            os._exit(9)

    def traced(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(trace)
        return connection

    sqlite3.connect = traced
    torch.set_num_threads(1)  # OpenMP's threads do not survive a fork.
    embedder.transform(folder)


@pytest.mark.skipif(sys.platform != "linux", reason="It forks, which saves importing torch again.")
def test_a_killed_run_resumes(folder, tmp_path, embedder, embedded):
    module = torch.nn.MaxPool2d(8)
    cached = embedder(module, batch_size=3, cache=tmp_path / "cache")
    process = multiprocessing.get_context("fork").Process(target=embed_until_killed, args=(cached, folder), daemon=True)
    process.start()
    process.join(timeout=120)
    assert process.exitcode == 9
    found = cached.transform(folder)
    assert embedded == [1, 3, 3]  # A module is first run on one fixed image.
    assert_same(found, embedder(module).transform(folder))


def test_two_runs_share_a_cache(folder, tmp_path, embedder):
    shared = embedder(torch.nn.AvgPool2d(8), cache=tmp_path / "cache", batch_size=1)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(shared.transform, [folder, folder])
    assert_same(first, second)
    assert run_sql(tmp_path / "cache", "SELECT count(*) FROM features") == [(12,)]


def test_an_unusable_cache_is_an_error_with_a_cure(tmp_path, embedder, photo):
    cached = embedder(torch.nn.AvgPool2d(8), cache=tmp_path)
    cached.transform(photo(0))
    run_sql(tmp_path, "UPDATE features SET vector = zeroblob(length(vector))")
    with pytest.raises(OSError, match=r"vector is damaged.*delete it"):
        cached.transform(photo(0))
    run_sql(tmp_path, "PRAGMA user_version = 2")
    with pytest.raises(ValueError, match=r"format 2.*Upgrade"):
        cached.transform(photo(0))
    (tmp_path / "embeddings.sqlite").write_text("not a database" * 100)
    with pytest.raises(OSError, match=r"embeddings\.sqlite.*delete it"):
        cached.transform(photo(0))
    with pytest.raises(NotADirectoryError, match="Give a folder"):
        cached.set_params(cache=tmp_path / "embeddings.sqlite").transform(photo(0))


def test_format_1_still_opens(tmp_path, embedded):
    """Never write this fixture anew: it stands for the caches that users have."""
    stored = shutil.copytree(FORMAT_1, tmp_path / "stored")
    images = [stored / "gradient.png", np.arange(48, dtype=np.uint8).reshape(6, 8) * 5]
    found = ResNet18Embedder(precision="float32", cache=stored).transform(images)
    assert embedded == []
    np.testing.assert_allclose(found, ResNet18Embedder(precision="float32").transform(images), atol=5e-3)


def test_a_datasets_own_sqlite_error_is_not_blamed_on_the_cache(tmp_path, embedder):
    class Stored(torch.utils.data.Dataset):
        def __len__(self):
            return 1

        def __getitem__(self, position):
            raise sqlite3.OperationalError("no such table: photos")

    with pytest.raises(sqlite3.OperationalError, match=r"^no such table: photos$"):
        embedder(cache=tmp_path).transform(Stored())


def test_a_full_disk_is_no_reason_to_delete_the_cache(folder, tmp_path, embedder, monkeypatch):
    def cramped(*arguments, connect=sqlite3.connect, **options):
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA max_page_count = 4")
        return connection

    monkeypatch.setattr(sqlite3, "connect", cramped)
    with pytest.raises(OSError, match=r"disk is full\. Free some space"):
        embedder(cache=tmp_path / "cache").transform(folder)

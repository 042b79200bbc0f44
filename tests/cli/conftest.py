from tests.vision.conftest import embedded, embedder, folder, photo  # noqa: F401

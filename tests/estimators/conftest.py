import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """On data this small, scikit-learn's models spend their time waiting for threads."""
    with threadpool_limits(1):
        yield

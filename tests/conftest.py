import pytest

from benchmarks.datasets import MissingData


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test that needs public data skips on a machine without it."""
    try:
        return (yield)
    except MissingData as error:
        pytest.skip(str(error))

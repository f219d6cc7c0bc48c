import pytest


@pytest.fixture(params=["petsc", "scipy"])
def engine(request):
    """Runs a test on each engine."""
    return request.param

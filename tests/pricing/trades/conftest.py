import pytest
from dated_cases import TODAY, dated


@pytest.fixture(scope="session")
def black(black_model):
    """Black–Scholes as of TODAY."""
    return dated(black_model, TODAY)


@pytest.fixture(scope="session")
def lsv_model(rough_and_ready):
    return dated(rough_and_ready, TODAY)

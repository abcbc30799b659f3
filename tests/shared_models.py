from dataclasses import replace

import pytest
from pricing_cases import CASE_A, CURVES, OWN_HESTON, Peer, flat_surface

import gpu_lsv as lsv
from gpu_lsv.dynamics.heston_formula import heston_surface


@pytest.fixture(scope="session")
def black_model():
    """Black–Scholes, in which steps of any length are exact."""
    settings = {"mixing": 0, "particles": 256, "steps_per_year": 8, "threads": 1}
    return lsv.calibrate(flat_surface(), replace(CASE_A, theta=CASE_A.v0), **settings)


@pytest.fixture(scope="session")
def rough_and_ready():
    """A quick LSV model, for identities that hold path by path."""
    return lsv.calibrate(flat_surface(), CASE_A, particles=1 << 14, steps_per_year=12, threads=1)


@pytest.fixture(scope="session")
def heston_model():
    """Heston, calibrated to its own local vol."""
    surface = heston_surface(OWN_HESTON, CURVES, 1.0)
    return lsv.calibrate(surface, OWN_HESTON, particles=1 << 19, threads=1)


@pytest.fixture
def peer():
    return Peer()

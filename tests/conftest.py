import os

import pytest
from hypothesis import HealthCheck, settings

import symtn as st
from symtn.algorithms import optimize
from symtn.buffers import shelf

common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=50, derandomize=True, **common)
settings.register_profile("thorough", max_examples=2000, **common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    with st.threads(1):
        yield


@pytest.fixture(autouse=True)
def no_programs():
    """One that an earlier test recorded would not see what this test patches."""
    shelf().clear()


@pytest.fixture(scope="session")
def heisenberg_d2():
    return optimize(st.models.Heisenberg(), 2, 16)


@pytest.fixture(scope="session")
def heisenberg_d4():
    return optimize(st.models.Heisenberg(), 4, 12)

import httpx
import pytest
from support.serving import PATIENCE, serving


@pytest.fixture(scope="session")
def service():
    with serving("--workers", "2", "--time-limit", str(PATIENCE)) as running:
        yield running


@pytest.fixture(scope="session")
def http(service):
    with httpx.Client(base_url=service.address, timeout=PATIENCE, trust_env=False) as client:
        yield client

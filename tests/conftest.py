import os
import signal
import sys

import pytest
from hypothesis import HealthCheck, settings

import lsopt  # noqa: F401
from lsopt.linalg import backends

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# A process that was started in the background ignores Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)


# Threads take turns 500 times as often as usual, so that every threaded test shows its races.
sys.setswitchinterval(1e-5)


def require_cholmod():
    if not backends.cholmod_available():
        (pytest.fail if os.environ.get("LSOPT_REQUIRE_CHOLMOD") else pytest.skip)(
            "scikit-sparse is not installed"
        )


@pytest.fixture(params=sorted(backends.BACKENDS))
def backend(request):
    if request.param.startswith("cholmod"):
        require_cholmod()
    return request.param

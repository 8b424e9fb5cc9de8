import os
import socket

import pytest

# Before NumPy loads: the tests run in parallel, and threads would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    """A cache of the tests' own, and downloads aimed at a local port that refuses them."""
    with socket.socket() as unused, pytest.MonkeyPatch.context() as patch:
        unused.bind(("127.0.0.1", 0))
        patch.setenv("ZEROVAR_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("ZEROVAR_DATA_URL", f"http://127.0.0.1:{unused.getsockname()[1]}")
        patch.setenv("no_proxy", "127.0.0.1")
        patch.delenv("ZEROVAR_DATA", raising=False)
        yield

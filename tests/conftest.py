"""A test that needs more than Python has a mark, such as `needs("cmdstan")` or `needs("brms")`.

It skips if the tool is missing. After `pytest --require TOOL` it fails instead.
"""

import functools
import os
import shutil
import socket
import subprocess

import pytest

# Before NumPy loads: the tests run in parallel, and threads would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

COMPILED = ("cmdstan", "bridgestan")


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


def pytest_addoption(parser):
    text = "fail the tests that need this tool if it is missing; R stands for its packages too"
    choices = (*COMPILED, "R")
    parser.addoption("--require", action="append", default=[], choices=choices, help=text)


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(*tools): cmdstan, bridgestan, R or an R package")


def pytest_runtest_setup(item):
    tools = [tool for mark in item.iter_markers("needs") for tool in mark.args]
    missing = {tool: why for tool in tools if (why := _why_missing(tool))}
    for tool, why in missing.items():
        if (tool if tool in COMPILED else "R") in item.config.getoption("require"):
            pytest.fail(f"needs {tool}: {why}", pytrace=False)
    for tool, why in missing.items():
        pytest.skip(f"needs {tool}: {why}")


@functools.cache
def _why_missing(tool):
    if tool in COMPILED:
        from zerovar.stan.engines.toolchain import find_toolchain

        found = find_toolchain()
        return "" if getattr(found, tool) else " ".join(found.problems)
    if not shutil.which("Rscript"):
        return "Rscript is not on the path"
    check = ["Rscript", "-e", f"q(status = !nzchar(system.file(package = '{tool}')))"]
    return "that R package is not installed" if tool != "R" and subprocess.call(check) else ""

"""The software behind a result."""

import platform
from importlib.metadata import version

import zerovar


def software() -> dict[str, str]:
    packages = {name: version(name) for name in ("numpy", "scipy", "numba")}
    system = f"{platform.system()} {platform.machine()}"
    return {
        "zerovar": zerovar.__version__,
        "python": platform.python_version(),
        **packages,
        "platform": system,
    }

"""A command's process leaves out the parts of NumPy that SciPy imports and never uses."""

import sys
from importlib import util

_UNUSED = "f2py", "testing"  # a tenth of a second, which is a tenth of a small model's run


def defer_unused_modules() -> None:
    """Each still loads if anything reads from it."""
    import numpy as np

    for name in _UNUSED:
        if f"numpy.{name}" in sys.modules or not (spec := util.find_spec(f"numpy.{name}")):
            continue
        assert spec.loader is not None
        spec.loader = util.LazyLoader(spec.loader)
        module = sys.modules[spec.name] = util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(np, name, module)

"""BridgeStan's gradient on many rows, called by its address from a compiled loop.

The loop holds no lock of Python's, so threads can share the rows. Importing this loads numba.
"""

from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic

from zerovar.core.arrays import Floats
from zerovar.core.compiled import compiled


@intrinsic
def _call(typing: Any, function: Any, model: Any, point: Any, density: Any, gradient: Any) -> Any:
    """bs_log_density_gradient(model, true, true, point, density, gradient, NULL), on addresses."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, flag = ir.IntType(64), ir.IntType(32)  # a bool is passed in a whole register
        kind = ir.FunctionType(flag, [address, flag, flag, *[address] * 4])
        called, model, *rows = arguments
        pointer = builder.inttoptr(called, kind.as_pointer())
        return builder.call(pointer, [model, flag(1), flag(1), *rows, address(0)])

    return types.int32(*[types.int64] * 5), emit


@compiled
def gradients_of_rows(
    function: int, model: int, points: Floats, densities: Floats, gradients: Floats
) -> None:
    """Fills the last two. A row that Stan rejects is NaN."""
    for row in range(len(points)):
        point, gradient = points[row].ctypes.data, gradients[row].ctypes.data
        density = densities[row:].ctypes.data
        if _call(function, model, point, density, gradient):  # type: ignore[call-arg]
            densities[row] = gradients[row] = np.nan

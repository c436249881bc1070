"""SciPy's BLAS and LAPACK, callable from cached kernels.

Arrays are C-ordered, so LAPACK sees each one transposed. Every matrix here is symmetric or is
passed with that in mind.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

LOWER, UPPER, PLAIN, LEFT, RIGHT = map(ord, "LUNLR")


def _bind(library: str, name: str, has_status: bool = False) -> Callable[..., Any]:
    """Wrap a routine: arrays pass as pointers, scalars by reference, and the status returns."""
    # A named symbol can be cached; a function pointer cannot.
    symbol = f"rccm_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.{library}", name))
    int32, pointer = ir.IntType(32), ir.IntType(8).as_pointer()

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        addresses = []
        for kind, value in zip(
            signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True
        ):
            if isinstance(kind, types.Array):
                address = context.make_array(kind)(context, builder, value).data
            else:
                is_integer = isinstance(kind, types.Integer)
                scalar = builder.trunc(value, int32) if is_integer else value
                address = cgutils.alloca_once(builder, scalar.type)
                builder.store(scalar, address)
            addresses.append(builder.bitcast(address, pointer))
        status = cgutils.alloca_once_value(builder, int32(0))
        if has_status:
            addresses.append(builder.bitcast(status, pointer))
        prototype = ir.FunctionType(ir.VoidType(), [pointer] * len(addresses))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), addresses)
        return builder.load(status)

    def routine(_context: Any, *arguments: Any) -> Any:
        return types.int32(types.StarArgTuple.from_types(arguments)), generate

    return intrinsic(routine)


dgemm = _bind("cython_blas", "dgemm")
dsyrk = _bind("cython_blas", "dsyrk")
dtrmm = _bind("cython_blas", "dtrmm")
dtrtri = _bind("cython_lapack", "dtrtri", has_status=True)
dlauum = _bind("cython_lapack", "dlauum", has_status=True)
dpotrf = _bind("cython_lapack", "dpotrf", has_status=True)
dpotri = _bind("cython_lapack", "dpotri", has_status=True)
dpotrs = _bind("cython_lapack", "dpotrs", has_status=True)

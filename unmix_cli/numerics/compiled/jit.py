"""Compile a kernel with Numba into code that runs without it."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from unmix_cli.numerics.compiled.argument_types import LANES, Kind
from unmix_cli.numerics.compiled.lanes import lanes

# Sums may be reordered, so that they vectorise. Infinities keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "_nrt": False}

# A kernel or a part of one. It may neither allocate nor raise, which would need Numba's runtime.
part: Callable[[Any], Any] = numba.njit(
    forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS
)


def translate(kernel: Any, kinds: Sequence[Kind]) -> tuple[str, str]:
    """LLVM's text of a C function that takes `machine_code`'s words for `kernel`, and its name."""
    signature = types.Tuple([_numba_type(*kind) for kind in kinds])

    def unpack(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pointers = (cgutils.gep(builder, arguments[0], n) for n in itertools.count())
        words = map(builder.load, pointers)
        values = [_from_words(context, builder, kind, words) for kind in signature]
        return context.make_tuple(builder, signature, values)

    unpacked = intrinsic(lambda context, words: (signature(words), unpack))

    def call(words: Any) -> None:
        kernel(*unpacked(words))

    compiled = numba.cfunc(types.void(types.CPointer(types.int64)), **_OPTIONS)(call)
    return compiled.inspect_llvm(), compiled.native_name


def _numba_type(dtype: np.dtype, ndim: int) -> Any:
    scalar = lanes if dtype == LANES else numba.from_dtype(dtype)
    return types.Array(scalar, ndim, "C") if ndim else scalar


def _from_words(context: Any, builder: Any, kind: Any, words: Any) -> Any:
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))
    array, item = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    context.populate_array(
        array,
        data=builder.inttoptr(next(words), array.data.type),
        shape=[next(words) for _ in range(kind.ndim)],
        strides=[next(words) for _ in range(kind.ndim)],
        itemsize=context.get_abi_sizeof(item),
        meminfo=None,
    )
    return array._getvalue()

"""Call a kernel from its cached machine code, which loads ten times as fast as Numba does."""

import ctypes
import hashlib
import logging
import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

log = logging.getLogger(__name__)

WIDTH = 16  # pixels in one value of a kernel. It fills several registers, which hides their latency
LANES = np.dtype((np.void, 8 * WIDTH))
Kind = tuple[np.dtype, int]  # an argument's type and its number of dimensions

_PACKAGE = Path(__file__).parent
_SYMBOL = "kernel"


def call(name: str, *arguments: Any) -> None:
    """Run `module.function` of this package, on C-ordered arrays, integers and floats.

    The interpreter is released meanwhile.
    """
    kinds, words = [], list[Any]()
    for own in map(np.asarray, arguments):
        if not own.flags.c_contiguous:
            raise ValueError(f"{name} takes C-ordered arrays only")
        kinds.append((own.dtype, own.ndim))
        words += [own.ctypes.data, *own.shape, *own.strides] if own.ndim else [own.view("i8")[()]]
    _function(name, tuple(kinds))[0]((ctypes.c_int64 * len(words))(*words))


def zero_lanes(*shape: int) -> np.ndarray:
    """A work array, aligned as the vector instructions need."""
    size = LANES.itemsize * math.prod(shape)
    space = np.zeros(size + LANES.itemsize, np.uint8)
    return np.ndarray(shape, LANES, space, -space.ctypes.data % LANES.itemsize)


@cache
def _function(name: str, kinds: tuple[Kind, ...]) -> tuple[Any, Any]:
    """The C function, and the engine that must outlive it."""
    machine = _machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(_code(name, kinds, machine)))
    engine.finalize_object()
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address(_SYMBOL)), engine


def _code(name: str, kinds: tuple[Kind, ...], machine: Any) -> bytes:
    """From the first folder that holds it undamaged; else compiled, and kept where possible."""
    file = f"{name}-{_digest(repr([kinds, _origin()]).encode()).hex()[:24]}.o"
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / file).read_bytes()
            if stored[:32] == _digest(stored[32:]):
                return stored[32:]
    code = _compile(name, kinds, machine)
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            partial = folder / f"{file}.{os.urandom(8).hex()}"
            partial.write_bytes(_digest(code) + code)
            partial.replace(folder / file)
            break
    return code


def _compile(name: str, kinds: tuple[Kind, ...], machine: Any) -> bytes:
    from unmix_cli.numerics.compiled.jit import translate

    log.info("compiling the kernel %s, once", name)
    source, function = name.split(".")
    text, symbol = translate(getattr(import_module(f"{__package__}.{source}"), function), kinds)
    module = llvm.parse_assembly(text)
    for own in module.functions:  # LLVM would end the process on meeting one that it cannot find
        if own.is_declaration and not own.name.startswith(("llvm.", "sqrt")):
            raise RuntimeError(f"{name} needs {own.name} of Numba's runtime")
    module.get_function(symbol).name = _SYMBOL
    return machine.emit_object(module)


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*_processor(), opt=3, codemodel="jitdefault", jit=True)


def _processor() -> tuple[str, str]:
    with suppress(RuntimeError):
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return "generic", ""


@cache
def _origin() -> list[Any]:
    """All that the code depends on. The kernels take their tolerances from `qp.py`."""
    sources = [*sorted(_PACKAGE.glob("*.py")), _PACKAGE.with_name("qp.py")]
    digest = _digest(b"".join(map(Path.read_bytes, sources)))
    return [digest, llvmlite.__version__, llvm.get_process_triple(), *_processor()]


def _folders() -> Iterator[Path]:
    """Beside the source, in the user's cache, or in a temporary folder that is the user's alone."""
    yield _PACKAGE / "__pycache__"
    with suppress(RuntimeError):  # there is no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "unmix-cli")
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else 0
        folder = Path(tempfile.gettempdir(), f"unmix-cli-kernels-{user}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if os.name != "posix" or (status.st_uid == user and not status.st_mode & 0o077):
            yield folder


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()

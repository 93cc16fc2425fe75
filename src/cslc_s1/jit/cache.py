"""The kernel cache, which finds machine code on disk, or builds and stores it, and loads it."""

import contextlib
import ctypes
import functools
import hashlib
import logging
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from cslc_s1.jit.cache_key import kernel_recipe

Entry = Callable[[Any, Any, int], int]

_log = logging.getLogger(__name__)
_ENTRY_NAME = "kernel_entry"
_ENTRY_TYPE = ctypes.CFUNCTYPE(
    ctypes.c_int32, ctypes.POINTER(ctypes.c_int64), ctypes.POINTER(ctypes.c_void_p), ctypes.c_int64
)
# Code built for one of these names, as an image's is, serves every CPU that has the features.
_PORTABLE_CPUS = {
    "x86-64-v4": ("avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"),
    "x86-64-v3": ("avx2", "fma", "bmi2", "f16c", "movbe"),
}
_DIGEST_BYTES = 32
_engines: list[Any] = []  # each owns the memory of one kernel


def machine_code(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    inlined: Sequence[Callable[..., Any]],
) -> Entry:
    """Return the entry point of `function` for arguments of these types."""
    recipe, cpus = kernel_recipe(function, arguments, inlined), _suitable_cpus()
    names = [_file_name(function, [*recipe, *cpu]) for cpu in cpus]
    code = _find(names)
    if code is None:
        _announce_compilation()
        code = _build(function, arguments, inlined, cpus[0])
        _store(names[0], code)
    # llvmlite's memory manager keeps code and constants together, as the small code model needs.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine(*cpus[0]), True)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    if not (address := engine.get_function_address(_ENTRY_NAME)):
        raise RuntimeError("the machine code has no entry point")
    return _ENTRY_TYPE(address)


def _folders() -> list[Path]:
    """Return the cache's folders. All are read, and the first that allows it is written."""
    if chosen := os.environ.get("CSLC_S1_KERNEL_CACHE"):
        return [Path(chosen)]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folders = [Path(sys.prefix, "var/cache"), Path(user_cache)]
    return [folder / "cslc_s1/kernels" for folder in folders if folder.is_absolute()]


@functools.cache
def _suitable_cpus() -> list[tuple[str, str]]:
    """Return the names and features of the CPUs whose code runs here, best first."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        # Left unset, numba would add this machine's features to the named CPU's.
        return [(name, os.environ.setdefault("NUMBA_CPU_FEATURES", ""))]
    features = llvm.get_host_cpu_features()
    portable = [cpu for cpu, needed in _PORTABLE_CPUS.items() if all(map(features.get, needed))]
    return [(llvm.get_host_cpu_name(), features.flatten()), *((cpu, "") for cpu in portable)]


def _file_name(function: Callable[..., Any], recipe: list[str]) -> str:
    digest = hashlib.sha256("\n".join(recipe).encode()).hexdigest()
    return f"{function.__name__.strip('_')}-{digest[:24]}.kernel"


def _find(names: list[str]) -> bytes | None:
    """Return the code that some folder has under the earliest of some names."""
    stored = (_read(folder / name) for name in names for folder in _folders())
    return next(filter(None, stored), None)


def _read(path: Path) -> bytes | None:
    """Return the code in a file, unless it is missing or fails its checksum."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def _store(name: str, code: bytes) -> None:
    """Write code and its checksum to the first cache folder that allows it, or warn."""
    for folder in _folders():
        draft = folder / f".{name}.{os.getpid()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(folder / name)
            return
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
    _announce_unwritable_cache()


@functools.cache
def _announce_compilation() -> None:
    _log.info("Compiling kernels for this CPU. It takes some seconds, once.")


@functools.cache
def _announce_unwritable_cache() -> None:
    _log.warning(
        "Cannot write to the kernel cache (%s), so every run compiles again. "
        "Set CSLC_S1_KERNEL_CACHE to a folder that can be written.",
        " or ".join(map(str, _folders())),
    )


def _target_machine(cpu: str, features: str) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # In the small model, an x86 loop needs no register for the address of each constant.
    is_x86 = target.name.startswith("x86")
    model = {"reloc": "pic", "codemodel": "small"} if is_x86 else {}
    return target.create_target_machine(cpu, features, opt=3, jit=True, **model)


def _build(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    inlined: Sequence[Callable[..., Any]],
    cpu: tuple[str, str],
) -> bytes:
    """Compile a kernel to an object file that needs nothing of numba's runtime."""
    from cslc_s1.jit.compiler import to_llvm

    text, entry_name = to_llvm(function, arguments, inlined)
    module = llvm.parse_assembly(text)
    module.get_function(entry_name).name = _ENTRY_NAME
    for callee in module.functions:
        if callee.is_declaration and callee.name.startswith(("numba_", "NRT_")):
            raise TypeError(f"kernel {function.__name__} needs numba's runtime for {callee.name}")
    return _target_machine(*cpu).emit_object(module)

"""Turns LLVM's assembly into a function for this processor, and keeps the result on disk."""

import ctypes
import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from unspeck.base.atomic import replacing
from unspeck.base.cache import cache_folder
from unspeck.base.errors import UnspeckError

_CHECKSUM_BYTES = 32
_one_at_a_time = threading.Lock()


@cache
def binding() -> Any:
    """llvmlite, or None where it is missing or a program may not run code that it has made."""
    try:
        from llvmlite import binding as llvm

        llvm.check_jit_execution()
    except (ImportError, OSError):
        return None
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


def _processor() -> dict[str, str]:
    llvm, features = binding(), ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    return {"cpu": llvm.get_host_cpu_name(), "features": features}


def _machine() -> Any:
    target = binding().Target.from_triple(binding().get_process_triple())
    return target.create_target_machine(**_processor(), opt=2, jit=True)


def _compiled(text: str) -> bytes:
    llvm, machine = binding(), _machine()
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


def _cache_file(text: str) -> Path:
    llvm = binding()
    key = repr((text, llvm.llvm_version_info, llvm.get_process_triple(), _processor()))
    return cache_folder("models") / hashlib.sha256(key.encode()).hexdigest()[:32]


def _object_code(text: str) -> bytes:
    """A cache that is damaged, or that cannot be written, only costs time."""
    with suppress(OSError):
        kept = _cache_file(text).read_bytes()
        if hashlib.sha256(code := kept[_CHECKSUM_BYTES:]).digest() == kept[:_CHECKSUM_BYTES]:
            return code
    code = _compiled(text)
    with suppress(OSError, UnspeckError), replacing(_cache_file(text)) as scratch:
        scratch.write_bytes(hashlib.sha256(code).digest() + code)
    return code


def load(text: str, arguments: int) -> Callable[..., None]:
    """The module's function `run`, whose arguments are all 64 bits wide. It frees the GIL."""
    llvm = binding()
    with _one_at_a_time:
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(text)))
        engine.finalize_object()
    run: Any = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * arguments)
    run = run(engine.get_function_address("run"))
    run.engine = engine  # which owns the code's memory
    return run

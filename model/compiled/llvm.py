"""Writes LLVM's assembly, compiles it for this processor, and caches the result."""

import ctypes
import hashlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

from unspeck.base.errors import UnspeckError
from unspeck.base.files import cache_folder, replacing

from ..operators.windows import Plane


class Assembler:
    """One module's text. Scalars are all i64, and are named by strings or are Python integers."""

    def __init__(self) -> None:
        self._globals: dict[str, None] = {}
        self._lines: list[str] = []
        self._numbers = count()

    @property
    def text(self) -> str:
        return "\n".join([*self._globals, *self._lines, ""])

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def let(self, instruction: str) -> str:
        name = f"%v{next(self._numbers)}"
        self.do(f"{name} = {instruction}")
        return name

    def call(self, result: str, intrinsic: str, *arguments: tuple[str, object]) -> str:
        kinds = ", ".join(kind for kind, _ in arguments)
        self._globals[f"declare {result} @llvm.{intrinsic}({kinds})"] = None
        listed = ", ".join(f"{kind} {value}" for kind, value in arguments)
        if result == "void":
            self.do(f"call void @llvm.{intrinsic}({listed})")
            return ""
        return self.let(f"call {result} @llvm.{intrinsic}({listed})")

    def scalar(self, operation: str, a: object, b: object) -> str:
        if operation in ("smin", "smax"):
            return self.call("i64", f"{operation}.i64", ("i64", a), ("i64", b))
        return self.let(f"{operation} i64 {a}, {b}")

    def element(self, bits: int, pointer: str, index: object) -> str:
        return self.let(f"getelementptr i{bits}, ptr {pointer}, i64 {index}")

    def copy(self, target: str, source: str, size: object) -> None:
        arguments = ("ptr", target), ("ptr", source), ("i64", size), ("i1", "false")
        self.call("void", "memcpy.p0.p0.i64", *arguments)

    def table(self, entries: Plane) -> str:
        name, data = f"@table{next(self._numbers)}", entries.tobytes()
        escaped = "\\" + data.hex("\\")
        self._globals[f'{name} = private constant [{len(data)} x i8] c"{escaped}", align 64'] = None
        return name

    @contextmanager
    def function(self, header: str) -> Iterator[None]:
        self.do(f"define {header} {{")
        yield
        self.do("ret void\n}")

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        label = f"when{next(self._numbers)}"
        self.do(f"br i1 {condition}, label %{label}, label %{label}.end\n{label}:")
        yield
        self.do(f"br label %{label}.end\n{label}.end:")

    def choose(self, condition: str, kind: str, rare: Callable[[], str], usual: str) -> str:
        """A branch, in which `rare` writes the code for its value."""
        label = f"rare{next(self._numbers)}"
        self.do(f"br label %{label}.in\n{label}.in:")
        self.do(f"br i1 {condition}, label %{label}, label %{label}.end\n{label}:")
        value = rare()
        self.do(f"br label %{label}.out\n{label}.out:\nbr label %{label}.end\n{label}.end:")
        return self.let(f"phi {kind} [{usual}, %{label}.in], [{value}, %{label}.out]")

    @contextmanager
    def loop(self, start: object, stop: object, step: int = 1) -> Iterator[str]:
        """Runs at least once."""
        label = f"loop{next(self._numbers)}"
        self.do(f"br label %{label}.in\n{label}.in:\nbr label %{label}\n{label}:")
        index = self.let(f"phi i64 [{start}, %{label}.in], [%{label}.next, %{label}.on]")
        yield index
        self.do(f"br label %{label}.on\n{label}.on:\n%{label}.next = add i64 {index}, {step}")
        more = self.scalar("icmp slt", f"%{label}.next", stop)
        self.do(f"br i1 {more}, label %{label}, label %{label}.end\n{label}.end:")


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


@cache
def _processor() -> dict[str, str]:
    llvm, features = binding(), ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    return {"cpu": llvm.get_host_cpu_name(), "features": features}


def register_bits() -> int:
    """The width of the vectors to write. LLVM splits them for a processor with narrower ones."""
    return 512 if "+avx512bw" in _processor()["features"] else 256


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

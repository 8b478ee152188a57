"""Writes LLVM's assembly language."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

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

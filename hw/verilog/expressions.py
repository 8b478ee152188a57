"""Operators as Verilog expressions. A result that has no name and one reader is written in place.

Every operand is given the width that its operator works in. So an expression means the same
wherever it stands, and linters see no implicit extension.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from graphlib import TopologicalSorter
from itertools import groupby
from typing import NamedTuple

from unspeck.base.errors import ToolError

from .netlist import Bits, Cell, Net, Nets, Place

_BITWISE = {"$and": "&", "$or": "|", "$xor": "^"}
_ARITHMETIC = {"$add": "+", "$sub": "-", "$mul": "*"}
_COMPARISONS = {"$eq": "==", "$ne": "!=", "$lt": "<", "$le": "<=", "$gt": ">", "$ge": ">="}
_REDUCTIONS = {"$reduce_and": "&", "$reduce_or": "|", "$reduce_bool": "|", "$reduce_xor": "^"}
_SHIFTS = {"$shl": "<<", "$sshl": "<<", "$shr": ">>", "$shift": ">>", "$sshr": ">>>"}
#: Each bit of these follows from the same bit of their operands, so any slice can be written.
_SLICEABLE = {*_BITWISE, "$not", "$mux"}
#: How the name of a result ends that the source gave none.
_NOUNS = {"$add": "sum", "$sub": "difference", "$mul": "product", "$neg": "negative"}
_NOUNS |= {"$mux": "choice", "$not": "inverse"} | dict.fromkeys(_SHIFTS, "shifted")
#: A constant that is shifted by so few bits is a truth table.
TABLE_INPUTS = 8
#: Plain logic with no name and no more terms than this is written out for each of its readers.
FEW_TERMS = 5


class Text(NamedTuple):
    code: str
    #: The operator at its top, if it needs brackets as an operand.
    operator: str = ""

    def bracketed(self, unless: str = "") -> str:
        return f"({self.code})" if self.operator not in ("", "~", unless) else self.code


class _Piece(NamedTuple):
    """Bits `start` to `stop` of a net, so many `times`; or with no net, a constant."""

    net: Net | None
    start: int = 0
    stop: int = 0
    times: int = 1
    constant: Bits = []  # noqa: RUF012


def literal(bits: Bits) -> str:
    digits = "".join(bit if isinstance(bit, str) else "x" for bit in reversed(bits))
    if "x" in digits or len(bits) == 1:
        return f"{len(bits)}'b{digits}"
    value = int(digits, 2)
    return f"{len(bits)}'d{value}" if value < 4096 else f"{len(bits)}'h{value:x}"


def _resized(cell: Cell, pin: str, width: int) -> Bits:
    bits = cell.inputs[pin]
    fill = bits[-1] if bits and cell.number(f"{pin}_SIGNED") else "0"
    return (bits + [fill] * width)[:width]


def _is_table(cell: Cell, stop: int) -> bool:
    if cell.kind not in ("$shr", "$shift") or stop != 1 or len(cell.inputs["B"]) > TABLE_INPUTS:
        return False
    return all(isinstance(bit, str) for bit in cell.inputs["A"])


def _operands(cell: Cell, start: int, stop: int) -> list[Bits]:
    """What bits `start` to `stop` of the result are worked out from."""
    kind, inputs = cell.kind, cell.inputs
    if kind == "$mux":
        return [inputs["S"], inputs["B"][start:stop], inputs["A"][start:stop]]
    if kind in _SLICEABLE or kind in _ARITHMETIC or kind == "$neg":
        return [_resized(cell, pin, stop)[start:] for pin in sorted(inputs)]
    if kind in _COMPARISONS:
        return [_resized(cell, pin, max(map(len, inputs.values()))) for pin in "AB"]
    if kind in _REDUCTIONS or kind == "$logic_not":
        return [inputs["A"]]
    if kind in _SHIFTS and not cell.number("B_SIGNED"):
        width = 1 << len(inputs["B"]) if _is_table(cell, stop) else stop
        return [_resized(cell, "A", width), inputs["B"]]
    raise ToolError(f"a cell of type {kind} cannot be written as Verilog")


def _width_for(cell: Cell, needed: int) -> int:
    """The width that an operator must work in, for its lowest `needed` bits to be right."""
    if _SHIFTS.get(cell.kind, "<<") == "<<" or _is_table(cell, needed):
        return needed
    return max(len(cell.inputs["A"]), len(cell.outputs["Y"]))


class Reader(NamedTuple):
    """Bits that a statement reads, and the name and place of what it sets."""

    bits: Bits
    name: str
    place: Place
    needs_name: bool = False


class Expressions:
    """Decides which results are wires, given all else that reads them."""

    def __init__(self, nets: Nets, readers: Iterable[Reader]) -> None:
        self._nets = nets
        #: The width of each result that is a wire.
        self.wires: dict[Net, int] = {}
        #: The name of each truth table, by its contents.
        self.tables: dict[str, str] = {}
        self._uses: dict[Net, list[tuple[_Piece, Reader]]] = defaultdict(list)
        for reader in readers:
            self._read(reader)
        sources = {net: list(self._sources(net)) for net in nets.results}
        order = list(TopologicalSorter(sources).static_order())
        self._terms: dict[Net, int] = {}
        for net in order:
            self._terms[net] = 1 if net.name else sum(self._terms[each] for each in sources[net])
        for net in reversed(order):
            if net.operator and self._uses[net]:
                self._resolve(net, net.operator)

    def _sources(self, net: Net) -> Iterator[Net]:
        for bits in net.operator.inputs.values() if net.operator else ():
            yield from (piece.net for piece in self._pieces(bits) if piece.net)

    def _read(self, reader: Reader) -> None:
        for piece in self._pieces(reader.bits):
            if piece.net:
                self._uses[piece.net].append((piece, reader))

    def _resolve(self, net: Net, cell: Cell) -> None:
        uses = self._uses[net]
        width = _width_for(cell, max(piece.stop for piece, _ in uses))
        read = [index for piece, _ in uses for index in range(piece.start, piece.stop)]
        if cell.kind in _SLICEABLE:
            folds = len(read) == len(set(read)) or cell.kind == "$not"
        else:
            folds = len(uses) == 1 and len(read) == width
        folds |= (width == 1 or cell.kind in _BITWISE) and self._terms[net] <= FEW_TERMS
        if folds and not net.name and not any(reader.needs_name for _, reader in uses):
            spans = [(piece.start, piece.stop, reader) for piece, reader in uses]
        else:
            reader = Reader([], net.hint, net.place) if net.hint else uses[0][1]
            noun = _NOUNS.get(cell.kind, "condition" if width == 1 else "bits")
            net.name = self._nets.claim(net.name or f"{reader.name}_{noun}")
            net.place, self.wires[net] = reader.place, width
            spans = [(0, width, reader)]
        for start, stop, reader in spans:
            for bits in _operands(cell, start, stop):
                self._read(reader._replace(bits=bits, needs_name=False))

    def _pieces(self, bits: Bits) -> Iterator[_Piece]:
        """From the lowest bit up."""
        runs = [(self._nets.find(bit), bit, len(list(same))) for bit, same in groupby(bits)]
        piece = None
        for found, bit, times in runs:
            if piece and not found and not piece.net:
                piece = piece._replace(constant=piece.constant + [bit] * times)
                continue
            if piece and found and piece.times == 1 and found == (piece.net, piece.stop):
                piece, times = piece._replace(stop=piece.stop + 1), times - 1
                if not times:
                    continue
            yield from [piece] if piece else []
            if found:
                piece = _Piece(found[0], found[1], found[1] + 1, times)
            else:
                piece = _Piece(None, constant=[bit] * times)
        yield from [piece] if piece else []

    def _piece(self, piece: _Piece) -> Text:
        net, start, stop, times, constant = piece
        if net is None:
            return Text(literal(constant))
        if not net.name:
            text = self.definition(net, start, stop)
        elif stop - start == self.wires.get(net, len(net.bits)):
            text = Text(net.name)
        else:
            high = f"{net.low + stop - 1}:" if stop - start > 1 else ""
            text = Text(f"{net.name}[{high}{net.low + start}]")
        return Text(f"{{{times}{{{text.code}}}}}") if times > 1 else text

    def of(self, bits: Bits) -> Text:
        texts = [self._piece(piece) for piece in self._pieces(bits)][::-1]
        if len(texts) == 1:
            return texts[0]
        return Text("{" + ", ".join(text.bracketed() for text in texts) + "}")

    def _reduced(self, sign: str, bits: Bits) -> Text:
        pieces = list(self._pieces(bits))
        if len(pieces) == len(bits):
            texts = [self._piece(piece) for piece in pieces]
            joined = f" {sign} ".join(text.bracketed() for text in texts)
            return Text(joined, sign) if len(texts) > 1 else texts[0]
        return Text(sign + _primary(self.of(bits)), "unary")

    def definition(self, net: Net, start: int, stop: int) -> Text:
        cell = net.operator
        assert cell is not None
        kind, operands = cell.kind, _operands(cell, start, stop)
        if kind in _REDUCTIONS:
            return _widened(self._reduced(_REDUCTIONS[kind], operands[0]), stop)
        if kind == "$logic_not":
            return _widened(inverse(self._reduced("|", operands[0])), stop)
        first, *others = map(self.of, operands)
        if kind == "$not":
            return inverse(first)
        if kind == "$neg":
            return Text(f"-{_primary(first)}", "unary")
        if kind == "$mux":
            choices = f"{others[0].bracketed()} : {others[1].bracketed('?')}"
            return Text(f"{first.bracketed()} ? {choices}", "?")
        if _is_table(cell, stop):
            if (contents := "".join(map(str, operands[0]))) not in self.tables:
                digits = f"{int(contents[::-1], 2):X}"
                self.tables[contents] = self._nets.claim(f"TRUTH{len(operands[1])}_{digits}")
            return Text(f"{self.tables[contents]}[{others[0].code}]")
        sign = (_BITWISE | _ARITHMETIC | _COMPARISONS | _SHIFTS)[kind]
        is_signed = cell.number("A_SIGNED") and kind not in _BITWISE
        if not is_signed:
            chains = sign if kind in _BITWISE or kind == "$add" else ""
            text = Text(f"{first.bracketed(chains)} {sign} {others[0].bracketed()}", sign)
        else:
            second = others[0].bracketed() if kind in _SHIFTS else f"$signed({others[0].code})"
            text = Text(f"$signed({first.code}) {sign} {second}", sign)
        if kind in _COMPARISONS:
            return _widened(text, stop)
        # An unsigned neighbour would make the operands unsigned too.
        return Text(f"$unsigned({text.code})") if is_signed and not net.name else text


def _primary(text: Text) -> str:
    return f"({text.code})" if text.operator else text.code


def inverse(text: Text) -> Text:
    return Text(f"~{_primary(text)}", "~")


def _widened(bit: Text, width: int) -> Text:
    return Text(f"{{{width - 1}'d0, {bit.bracketed()}}}") if width > 1 else bit

"""A digest of the circuit in an exported Verilog file, whatever its inner signals are called."""

import re
from collections import defaultdict

from unspeck.sim.cache import digest

_NAME = re.compile(r"(?<![\w'.$])[A-Za-z_]\w*")
_DECLARED = re.compile(r"^  (?:wire|reg) (?:signed )?(?:\[.*?\] )?(\w+)", re.MULTILINE)
_PORT = re.compile(r"^  (?:input|output) (?:signed )?(?:\[.*?\] )?(\w+)", re.MULTILINE)
# A statement is a line that is indented once, with its attributes and its further lines.
_STATEMENT = re.compile(r"(?:^  \(\*.*\n)*^  \S.*\n(?:^(?:   |  end\b|  \)).*\n)*", re.MULTILINE)


def _defines(statement: str) -> list[str]:
    """The names that a statement declares or drives. An instance may drive all that it names."""
    body = re.sub(r"^ *\(\*.*\n", "", statement, flags=re.MULTILINE).lstrip()
    if body.startswith("assign"):
        return _NAME.findall(body.partition(" = ")[0])
    if body.startswith(("always", "initial")):
        return re.findall(r"(\w+)(?:\[.*?\])* <?= ", body)
    return _NAME.findall(body)


def circuit_digest(verilog: str) -> str:
    """Signals are numbered in the order that a walk back from the ports meets them."""
    ports = sorted(_PORT.findall(verilog))
    inner = set(_DECLARED.findall(verilog)) - set(ports)
    numbers = {name: name for name in ports}
    waiting = list(ports)

    def numbered(found: re.Match[str]) -> str:
        if found[0] in inner and found[0] not in numbers:
            numbers[found[0]] = f"#{len(numbers)}"
            waiting.append(found[0])
        return numbers.get(found[0], found[0])

    def blanked(statement: str) -> str:
        return _NAME.sub(lambda found: "#" if found[0] in inner else found[0], statement)

    definitions = defaultdict(list)
    for statement in _STATEMENT.findall(verilog):
        statement = re.sub(r"\) \w+ \(\n", ") instance (\n", statement)
        for name in set(_defines(statement)):
            definitions[name].append(statement)
    lines = []
    while waiting:
        statements = sorted(definitions[waiting.pop()], key=blanked)
        lines += [_NAME.sub(numbered, statement) for statement in statements]
    return digest("".join(lines))

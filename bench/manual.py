"""Fill in the parts of the manual that are generated: those between a pair of marks."""

import re
from collections.abc import Callable
from pathlib import Path

from unspeck.base.files import write_text
from unspeck.hw import CoreConfig
from unspeck.hw.registers import markdown_table

from . import api_reference, datasheets, waveform
from .performance import DOCS

_MAKERS: dict[str, Callable[..., str]] = {
    "api": api_reference.reference,
    "waveforms": waveform.waveforms,
    "options": datasheets.options,
    "ports": datasheets.ports,
    "registers": datasheets.registers,
    "camera-registers": datasheets.camera_registers,
    "register-map": lambda name: markdown_table(CoreConfig.make(name)),
    "cost": datasheets.cost,
}
_GENERATED = re.compile(r"(<!-- bench\.manual: (.*) -->\n)(?s:.*?)(<!-- end -->)")


def pages() -> list[Path]:
    return [path for path in sorted(DOCS.rglob("*.md")) if _GENERATED.search(path.read_text())]


def filled(page: Path) -> str:
    def part(found: re.Match[str]) -> str:
        maker, *arguments = found[2].split()
        return f"{found[1]}\n{_MAKERS[maker](*arguments)}\n\n{found[3]}"

    return _GENERATED.sub(part, page.read_text())


if __name__ == "__main__":
    for page in pages():
        write_text(page, filled(page))

"""Holds a core to its `no_rw_check`: no result may depend on a read during a write."""

import re

from .design import Design

_UNCHECKED = re.compile(r'ramstyle = "no_rw_check" \*\)\n(?: +\(\*.*\n)* +reg (?:\S+ )?(\w+) \[')


def poisoned(design: Design, *, every_read: bool = False) -> Design:
    """The same core, in which such a read gives the complement of the old word."""
    verilog = re.sub(r"\n {8}(?=\S)", " ", design.files["core.v"])
    names = _UNCHECKED.findall(verilog)
    assert len(names) == verilog.count("(* no_rw_check")
    for name in names:
        writes = re.findall(rf"^ +(?:if \((.*)\) )?{name}\[(.*?)\] <=", verilog, re.MULTILINE)
        assert len(writes) == 1 or (not writes and name.startswith("preloaded_"))
        enable, written = (writes[0][0] or "1", writes[0][1]) if writes else ("0", "0")
        collides = "1" if every_read else rf"({enable}) && (\1) == ({written})"
        read = rf"<= {collides} ? ~{name}[\1] : {name}[\1];"
        verilog, reads = re.subn(rf"<= {name}\[(.*)\];", read, verilog)
        assert reads
    return design._replace(files={**design.files, "core.v": verilog})

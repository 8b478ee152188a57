"""IEEE 1685-2009 IP-XACT, in the form that Vivado's catalogue reads."""

import re
from collections.abc import Iterable, Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from unspeck.base.version import __version__

from ..export import Exported, Port, ports_of
from ..interfaces.buses import Bus, buses_of
from ..registers import Field, Register, register_map
from ..rtl.config import CoreConfig
from ..rtl.store.layout import ADDRESS_BITS, StoreLayout
from ..tools import MARK
from .registers import portable

_NAMESPACES = {
    "xmlns:spirit": "http://www.spiritconsortium.org/XMLSchema/SPIRIT/1685-2009",
    "xmlns:xilinx": "http://www.xilinx.com",
}
_SYNTHESIS, _SIMULATION = "xilinx_anylanguagesynthesis", "xilinx_anylanguagebehavioralsimulation"
#: Each view's name and environment, and the kinds of file in it.
_VIEWS = {
    _SYNTHESIS: ("synthesis", ("clock_xdc", "crossing_xdc", "verilog")),
    _SIMULATION: ("simulation", ("verilog",)),
    "xilinx_xpgui": ("xgui.ui", ("dialog",)),
}
_FILE_TYPES: dict[str, dict[str, list[str]]] = {
    "verilog": {"fileType": ["verilogSource"]},
    "clock_xdc": {
        "userFileType": [
            "xdc",
            "USED_IN_implementation",
            "USED_IN_out_of_context",
            "USED_IN_synthesis",
        ]
    },
    "crossing_xdc": {"userFileType": ["xdc", "USED_IN_implementation"]},
    "dialog": {"fileType": ["tclSource"], "userFileType": ["XGUI_VERSION_2"]},
}
_ACCESS = {"ro": "read-only", "rw": "read-write", "w1c": "read-write", "wo": "write-only"}
_FAMILIES = """spartan7 artix7 kintex7 virtex7 zynq kintexu virtexu artixuplus kintexuplus
virtexuplus zynquplus versal"""
#: The least that Vivado's address editor gives a slave.
_BLOCK_BYTES = 4096

_Content = Element | Iterable[Element] | str | int


def _node(tag: str, *content: _Content, **attributes: str) -> Element:
    """A tag and its attributes are in SPIRIT's namespace, unless it names another."""
    space, _, tag = (tag if ":" in tag else f"spirit:{tag}").partition(":")
    node = Element(f"{space}:{tag}", {f"{space}:{key}": each for key, each in attributes.items()})
    for part in content:
        if isinstance(part, str | int):
            node.text = str(part)
        else:
            node.extend([part] if isinstance(part, Element) else list(part))
    return node


def _leaves(**texts: str | int) -> list[Element]:
    return [_node(tag, text) for tag, text in texts.items()]


def _bus_interface(bus: Bus) -> Element:
    definition = {"vendor": "xilinx.com", "library": bus.library, "version": "1.0"}
    reference = []
    if bus.kind == "aximm" and bus.is_master:
        reference = [_node("addressSpaceRef", addressSpaceRef=bus.name)]
    elif bus.kind == "aximm":
        reference = [_node("memoryMapRef", memoryMapRef=bus.name)]
    maps = (
        _node(
            "portMap",
            _node("logicalPort", _leaves(name=pin)),
            _node("physicalPort", _leaves(name=port)),
        )
        for port, pin in bus.pins.items()
    )
    parameters = [
        _node(
            "parameter",
            _leaves(name=key),
            _node("value", value, id=f"BUSIFPARAM_VALUE.{bus.name.upper()}.{key}"),
        )
        for key, value in bus.parameters.items()
    ]
    return _node(
        "busInterface",
        _leaves(name=bus.name),
        _node("busType", name=bus.kind, **definition),
        _node("abstractionType", name=f"{bus.kind}_rtl", **definition),
        _node("master" if bus.is_master else "slave", reference),
        _node("portMaps", maps),
        [_node("parameters", parameters)] if parameters else [],
    )


def _field(field: Field) -> Element:
    return _node(
        "field",
        _leaves(name=portable(field.name), description=field.help),
        _leaves(bitOffset=field.low, bitWidth=field.bits),
        _leaves(volatile=str(field.access in ("ro", "w1c")).lower(), access=_ACCESS[field.access]),
        _leaves(modifiedWriteValue="oneToClear") if field.access == "w1c" else [],
        _leaves(readAction="modify", testable="false") if field.pops else [],
    )


def _register(register: Register) -> Element:
    return _node(
        "register",
        _leaves(name=portable(register.name), addressOffset=f"0x{register.offset:02X}", size=32),
        _node("reset", _leaves(value=f"0x{register.reset:08X}")),
        map(_field, register.fields),
    )


def _memories(config: CoreConfig) -> Iterator[Element]:
    if config.has_store:
        size = _leaves(name="m_axi", range=1 << ADDRESS_BITS, width=StoreLayout(config).word_bits)
        yield _node("addressSpaces", _node("addressSpace", size))
    if config.axi_lite:
        size = _leaves(
            name="registers", baseAddress=0, range=_BLOCK_BYTES, width=32, usage="register"
        )
        block = _node("addressBlock", size, map(_register, register_map(config)))
        yield _node("memoryMaps", _node("memoryMap", _leaves(name="s_axi"), block))


def _port(port: Port, optional: bool) -> Element:
    views = (_node("viewNameRef", view) for view in (_SYNTHESIS, _SIMULATION))
    wire = _node(
        "wire",
        _leaves(direction=port.way),
        [_node("vector", _leaves(left=port.bits - 1, right=0))] if port.bits > 1 else [],
        _node("wireTypeDefs", _node("wireTypeDef", _leaves(typeName="wire"), views)),
        [_node("driver", _leaves(defaultValue=0))] if optional else [],
    )
    return _node("port", _leaves(name=port.name), wire)


def _model(core: Exported) -> Element:
    views = (
        _node(
            "view",
            _leaves(name=view, envIdentifier=f":vivado.xilinx.com:{environment}"),
            _leaves(language="Verilog", modelName=core.name) if "verilog" in kinds else [],
            _node("fileSetRef", _leaves(localName=f"{view}_view_fileset")),
        )
        for view, (environment, kinds) in _VIEWS.items()
    )
    may_be_open = ("s_axis_mask", "end_of_frame", "vid_in_hsync", "flush")
    ports = (_port(port, port.name in may_be_open) for port in ports_of(core.ports))
    return _node("model", _node("views", views), _node("ports", ports))


def _file_sets(files: dict[str, str]) -> Iterator[Element]:
    # Vivado reads an IP's constraints before the user's, and so before the clocks exist (UG1118).
    late = _node("define", _leaves(name="processing_order", value="late"))
    for view, (_, kinds) in _VIEWS.items():
        listed = (
            _node(
                "file",
                _leaves(name=files[kind]),
                (_node(tag, each) for tag, types in _FILE_TYPES[kind].items() for each in types),
                [late] if kind == "crossing_xdc" else [],
            )
            for kind in kinds
            if kind in files
        )
        yield _node("fileSet", _leaves(name=f"{view}_view_fileset"), listed)


def component_xml(config: CoreConfig, core: Exported, files: dict[str, str]) -> str:
    """To sit beside `files`, which are by their kinds."""
    major, minor, patch = re.findall(r"\d+", __version__)[:3]
    families = (_node("xilinx:family", each, lifeCycle="Beta") for each in _FAMILIES.split())
    catalogue = _node(
        "xilinx:coreExtensions",
        _node("xilinx:supportedFamilies", families),
        _node("xilinx:taxonomies", _node("xilinx:taxonomy", "/Video_&_Image_Processing")),
        _node("xilinx:displayName", core.name),
        _node("xilinx:coreRevision", int(patch) + 1),
    )
    own_name = _node("value", core.name, resolve="user", id="PARAM_VALUE.Component_Name")
    component = _node(
        "component",
        _leaves(vendor="unspeck", library="cores", name=core.name, version=f"{major}.{minor}"),
        _node("busInterfaces", map(_bus_interface, buses_of(core.ports))),
        _memories(config),
        _model(core),
        _node("fileSets", _file_sets(files)),
        _leaves(description=f"It {config.filter.summary}. Options: {config.flags()}"),
        _node("parameters", _node("parameter", _leaves(name="Component_Name"), own_name)),
        _node("vendorExtensions", catalogue),
    )
    component.attrib |= _NAMESPACES
    ElementTree.indent(component)
    body = ElementTree.tostring(component, encoding="unicode")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<!-- {MARK} -->\n{body}\n'


def dialog() -> str:
    """Vivado's page for customising a core. All but its name was fixed at export."""
    return f"""\
# {MARK}
proc init_gui {{ IPINST }} {{
  ipgui::add_param $IPINST -name "Component_Name"
  ipgui::add_page $IPINST -name "Page 0"
}}
"""

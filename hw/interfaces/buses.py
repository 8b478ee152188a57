"""A core's ports, grouped into the bus interfaces of AMD's catalogue."""

from typing import NamedTuple

from amaranth.lib import wiring
from amaranth.utils import ceil_log2

from ..rtl.store.bursts import AHEAD
from ..rtl.store.layout import BURST_WORDS, SLOTS

_VIDEO_PINS = {"data": "DATA", "de": "ACTIVE_VIDEO", "hsync": "HSYNC", "vsync": "VSYNC"}
#: The clocks that only one bus runs on, and that bus; and the reset of each clock that has one.
_OWN_CLOCKS = {"s_axis_aclk": "s_axis", "vid_in_clk": "vid_in", "s_axi_aclk": "s_axi"}
_RESETS = {"aclk": "aresetn", "s_axi_aclk": "s_axi_aresetn"}
#: An interconnect is sized by these. Undeclared, it takes bursts of 256, two at a time.
_MEMORY_BUSES = {
    "s_axi": {"PROTOCOL": "AXI4LITE"},
    "m_axi": {
        "PROTOCOL": "AXI4",
        "MAX_BURST_LENGTH": str(BURST_WORDS),
        "SUPPORTS_NARROW_BURST": "0",
        "NUM_READ_OUTSTANDING": str(1 << ceil_log2(AHEAD * (SLOTS - 1))),
        # The store's writer counts its unanswered bursts in four bits.
        "NUM_WRITE_OUTSTANDING": "16",
    },
}


class Bus(NamedTuple):
    name: str
    #: The library and the name of its definition, such as "interface" and "axis".
    library: str
    kind: str
    is_master: bool
    #: The logical name of each of its ports.
    pins: dict[str, str]
    parameters: dict[str, str]


def _data_buses(ports: list[str]) -> list[Bus]:
    found: dict[str, Bus] = {}
    for port in ports:
        name, _, pin = port.rpartition("_")
        if name.startswith(("s_axis", "m_axis")) and pin.startswith("t"):
            kind, logical, parameters = "axis", pin.upper(), {}
        elif name in _MEMORY_BUSES and pin not in ("aclk", "aresetn"):
            kind, logical, parameters = "aximm", pin.upper(), _MEMORY_BUSES[name]
        elif name in ("vid_in", "vid_out") and pin in _VIDEO_PINS:
            kind, logical, parameters = "vid_io", _VIDEO_PINS[pin], {}
        else:
            continue
        bus = Bus(name, "interface", kind, name.startswith(("m_", "vid_out")), {}, parameters)
        found.setdefault(name, bus).pins[port] = logical
    return list(found.values())


def buses_of(signature: wiring.Signature) -> list[Bus]:
    ports = list(signature.members)
    buses = _data_buses(ports)
    clocked = {clock: [bus] for clock, bus in _OWN_CLOCKS.items() if clock in ports}
    clocked["aclk"] = [bus.name for bus in buses if [bus.name] not in clocked.values()]
    for clock, names in clocked.items():
        parameters = {"ASSOCIATED_BUSIF": ":".join(names)}
        parameters |= {"ASSOCIATED_RESET": _RESETS[clock]} if clock in _RESETS else {}
        buses.append(Bus(clock, "signal", "clock", False, {clock: "CLK"}, parameters))
    for reset in filter(ports.__contains__, _RESETS.values()):
        buses.append(
            Bus(reset, "signal", "reset", False, {reset: "RST"}, {"POLARITY": "ACTIVE_LOW"})
        )
    if "irq" in ports:
        level = {"SENSITIVITY": "LEVEL_HIGH"}
        buses.append(Bus("irq", "signal", "interrupt", True, {"irq": "INTERRUPT"}, level))
    return buses


def vivado_attributes(signature: wiring.Signature) -> dict[str, dict[str, str]]:
    """For each port, what makes a block design take it as part of its interface."""
    attributes: dict[str, dict[str, str]] = {}
    for bus in buses_of(signature):
        for port, pin in bus.pins.items():
            info = f"xilinx.com:{bus.library}:{bus.kind}:1.0 {bus.name} {pin}"
            attributes[port] = {"X_INTERFACE_INFO": info}
        if bus.parameters:
            pairs = {"XIL_INTERFACENAME": bus.name, **bus.parameters}.items()
            listed = ", ".join(f"{key} {value}" for key, value in pairs)
            attributes[next(iter(bus.pins))]["X_INTERFACE_PARAMETER"] = listed
    return attributes

"""A core's timing constraints: its clocks, and the crossings from an input's or a bus's own.

The crossing follows the constraints of AMD's own asynchronous FIFOs (UG903: `set_max_delay
-datapath_only` and `set_bus_skew`), and "Dual Clock FIFO Timing Constraints" in Intel's Design
Recommendations (`set_max_skew` and `set_net_delay`). Every bound comes from the user's clocks.
"""

from collections.abc import Collection
from typing import NamedTuple

from .tools import MARK

#: How the names of the crossing's registers start, so that no pattern matches a user's own.
CROSSING = "unspeck_crossing"


class _Pointer(NamedTuple):
    """A Gray-coded pointer of the FIFO, and the first stage of its synchroniser."""

    launch: str
    capture: str


_POINTERS = (
    _Pointer(f"{CROSSING}_fifo_produce_w_gry", f"{CROSSING}_fifo_produce_cdc_stage0"),
    _Pointer(f"{CROSSING}_fifo_consume_r_gry", f"{CROSSING}_fifo_consume_cdc_stage0"),
)
#: The first stages that carry the news of a lost beat, each between a prefix and a suffix.
_HANDSHAKE = " ".join(f"{{0}}{CROSSING}_{way}_cdc_stage0{{1}}" for way in ("request", "answer"))
_WHY = f"""\
# {MARK}
# The core's clocks are unrelated. Read this file after the one that defines them.
"""
_GRAY = "# Gray-coded pointers cross from the input's clock, so their bits' skew is bounded.\n"
_BUS_CLOCK = "s_axi_aclk"
_HELD = "# An access and its answer hold still while one bit of each is synchronised.\n"


def xdc(name: str, clocks: Collection[str]) -> str:
    """For Vivado, scoped to the module. Its synchronisers have ASYNC_REG in the Verilog."""
    inputs = set(clocks) - {"aclk", _BUS_CLOCK}
    return f"""\
{_WHY}# Do not also put them in asynchronous groups, which would override the delays.
# Outside the IP catalogue, read it with:
#   read_xdc -ref {name} FILE
#   set_property PROCESSING_ORDER LATE [get_files FILE]
#   set_property USED_IN_SYNTHESIS false [get_files FILE]
set core_clock [get_clocks -of_objects [get_ports aclk]]
{"".join(map(_input_xdc, inputs))}{_BUS_XDC * (_BUS_CLOCK in clocks)}"""


_BUS_XDC = f"""
{_HELD}set bus_clock [get_clocks -of_objects [get_ports {_BUS_CLOCK}]]
set bus_period [get_property -min PERIOD [get_clocks -of_objects [get_ports {{{_BUS_CLOCK} aclk}}]]]
set request [get_cells {{{CROSSING}_bus_request_reg*}}]
set answer [get_cells {{{CROSSING}_bus_answer_reg*}}]
set_max_delay -datapath_only -from $request -to $core_clock $bus_period
set_max_delay -datapath_only -from $answer -to $bus_clock $bus_period
"""
_BUS_SDC = f"""
{_HELD}set launch [get_registers {{*{CROSSING}_bus_request[*] *{CROSSING}_bus_answer[*]}}]
set_net_delay -from $launch -max -get_value_from_clock_period min_clock_period -value_multiplier 0.8
set_max_delay -from $launch 100
set_min_delay -from $launch -100
"""


def _input_xdc(input_clock: str) -> str:
    # Synthesis may merge a pointer's top bit with the binary counter's, so paths start at a clock.
    bounds = "".join(
        f"set_max_delay -datapath_only -from ${source} -to ${first} $period\n"
        f"set_bus_skew -from ${source} -to ${first} $period\n"
        for source, first in (("input_clock", "write_pointer"), ("core_clock", "read_pointer"))
    )
    return f"""\

{_GRAY}set input_clock [get_clocks -of_objects [get_ports {input_clock}]]
set period [get_property -min PERIOD [get_clocks -of_objects [get_ports {{{input_clock} aclk}}]]]

set write_pointer [get_cells {{{_POINTERS[0].capture}_reg*}}]
set read_pointer [get_cells {{{_POINTERS[1].capture}_reg*}}]
{bounds}
# Only a source that cannot wait has the handshake that reports a lost beat.
set handshake [get_cells -quiet {{{_HANDSHAKE.format("", "_reg*")}}}]
set_false_path -quiet -to $handshake

# A reset sets both stages of its synchroniser at any moment.
set resets [get_cells {{{CROSSING}_reset_cdc_stage* {CROSSING}_fifo_rst_cdc_stage*}}]
set_false_path -to [get_pins -of_objects $resets -filter {{REF_PIN_NAME == PRE}}]

# A word of the FIFO is read only after its pointer has crossed. Block RAM has no such path.
set words [get_cells -quiet {{{CROSSING}_fifo_r_data_reg*}}]
set_max_delay -quiet -datapath_only -from $input_clock -to $words $period
"""


def sdc(clocks: Collection[str]) -> str:
    """For Quartus. Each instance in the design is bounded by itself."""
    has_input = bool(set(clocks) - {"aclk", _BUS_CLOCK})
    return _WHY + _input_sdc() * has_input + _BUS_SDC * (_BUS_CLOCK in clocks)


def _input_sdc() -> str:
    pointers = "".join(
        f"""\
foreach_in_collection found [get_registers {{*{each.capture}[0]}}] {{
    set path [string map {{{{{each.capture}[0]}} {{}}}} [get_register_info -name $found]]
    # Synthesis may merge the pointer's top bit with the binary counter's.
    set launch [get_registers "${{path}}{each.launch.removesuffix("gry")}*"]
    set capture [get_registers "${{path}}{each.capture}*"]
    set_max_skew -from $launch -to $capture \\
        -get_skew_value_from_clock_period src_clock_period -skew_value_multiplier 0.8
    set_net_delay -from $launch -to $capture -max \\
        -get_value_from_clock_period dst_clock_period -value_multiplier 0.8
    # These lift setup and hold. Before Quartus Pro 21.3, a false path would lift the skew too.
    set_max_delay -from $launch -to $capture 100
    set_min_delay -from $launch -to $capture -100
}}
"""
        for each in _POINTERS
    )
    return f"""\
{_GRAY}{pointers}
# A reset sets both stages of its synchroniser at any moment. The stages' own path stays timed.
foreach synchroniser {{{CROSSING}_reset_cdc {CROSSING}_fifo_rst_cdc}} {{
    set_false_path -to [get_pins -compatibility_mode "*${{synchroniser}}_stage*|clrn"]
}}

# Only a source that cannot wait has the handshake that reports a lost beat.
set handshake [get_registers -nowarn {{{_HANDSHAKE.format("*", "")}}}]
if {{[get_collection_size $handshake]}} {{
    set_false_path -to $handshake
}}

# A word of the FIFO is read only after its pointer has crossed. Block RAM has no such path.
set storage [get_keepers -nowarn {{*{CROSSING}_fifo_storage*}}]
set words [get_registers -nowarn {{*{CROSSING}_fifo_r_data*}}]
if {{[get_collection_size $storage] && [get_collection_size $words]}} {{
    set_false_path -from $storage -to $words
}}
"""


def clocks(ports: list[str], mhz: float) -> str:
    """For a core that is built alone. It is both SDC and XDC."""
    lines = [
        f"# {MARK}",
        "# For the core alone, as out of context. In a design, its clocks come from yours.",
        *(
            f"create_clock -name {each} -period {1000 / mhz:.3f} [get_ports {each}]"
            for each in ports
        ),
    ]
    return "\n".join(lines) + "\n"

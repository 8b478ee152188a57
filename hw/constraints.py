"""A core's timing constraints: its clocks, and the crossing from an input's own clock."""

from .templates import MARK

#: The first register of each synchroniser.
SYNCHRONISERS = "*_cdc_stage0*"
#: The registers that a reset sets at any moment.
RESET_SYNCHRONISERS = "*reset_cdc_* *rst_cdc_*"
#: The FIFO's words. Each is read only some cycles after it was written.
STORAGE = "*crossing_fifo_storage*"
#: In ns: the period of a clock of 250 MHz.
BOUND = 4.0
_WHY = f"""\
# {MARK}
# The input's clock and aclk are unrelated. Gray-coded pointers cross between them, so their bits
# must arrive within one period of the faster clock: lower the bound if that is under {BOUND} ns.
# Do not also put the two clocks in asynchronous groups, which would override the bound.
"""


def xdc(name: str) -> str:
    """For Vivado, scoped to the module."""
    return f"""\
{_WHY}# Read it with: read_xdc -ref {name} FILE
set first [get_cells -hierarchical {{{SYNCHRONISERS}}} -filter IS_SEQUENTIAL]
set resets [get_cells -hierarchical {{{RESET_SYNCHRONISERS}}} -filter IS_SEQUENTIAL]
set_property ASYNC_REG TRUE $first
set_max_delay -datapath_only -from [all_clocks] -to $first {BOUND}
set_false_path -to [get_pins -of_objects $resets -filter IS_PRESET]
set_max_delay -datapath_only -from [get_cells -hierarchical {{{STORAGE}}}] {BOUND}
"""


def sdc() -> str:
    """For Quartus, and tools that take its commands."""
    return f"""\
{_WHY}set_max_delay -to [get_registers {{{SYNCHRONISERS}}}] {BOUND}
set_min_delay -to [get_registers {{{SYNCHRONISERS}}}] -100
set_false_path -to [get_registers {{{RESET_SYNCHRONISERS}}}]
set_max_delay -from [get_registers {{{STORAGE}}}] {BOUND}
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

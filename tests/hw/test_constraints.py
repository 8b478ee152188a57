"""The crossing's constraints, run in Tcl against the names of the exported registers."""

import re
import shutil
import subprocess

import pytest
from tested_cores import CAMERAS, narrow

from unspeck.hw.constraints import sdc, xdc
from unspeck.sim.design import Design

needs_tcl = pytest.mark.skipif(not shutil.which("tclsh"), reason="needs Tcl")
#: The vendors' queries. In their patterns, square brackets stand for themselves.
QUERIES = r"""
proc matching {args} {
    set found {}
    foreach pattern [split [lindex $args end]] {
        set glob [string map {[ \\[ ] \\] |clrn {}} $pattern]
        set these [lsearch -all -inline -glob $::registers $glob]
        if {![llength $these]} { error "nothing matches $pattern" }
        lappend found {*}$these
    }
    return $found
}
foreach query {get_cells get_registers get_keepers} { interp alias {} $query {} matching }
proc get_pins {how what args} { expr {$how eq "-of_objects" ? $what : [matching $what]} }
proc get_ports {names} { return $names }
proc get_clocks {how ports} { return $ports }
proc get_property {args} { return "period of [lindex $args end]" }
proc get_register_info {how register} { return $register }
proc get_collection_size {items} { llength $items }
proc foreach_in_collection {name items body} { uplevel [list foreach $name $items $body] }
proc unknown {args} { puts [join $args] }
"""


@pytest.fixture(scope="module")
def verilog():
    return Design.exported(CAMERAS["two clocks"]).files["core.v"]


def commands(text, verilog, instances, suffix, synchronisers=True):
    """What the file asks for, in a design that also has registers of the user's."""
    declared = re.findall(r"^  reg (\[.*?\] )?(\w+)", verilog, re.MULTILINE)
    names = [
        f"{at}{name}{suffix}{'[0]' * bool(bits)}" for at in instances for bits, name in declared
    ]
    names += ["dma|burst_cdc_count[3]", "dma|fifo_cdc_stage0", "dma|reset_cdc_stage0"]
    script = f"set registers {{{' '.join(names)}}}\n{QUERIES}\nif 1 {{\n{text}}}\n"
    done = subprocess.run(["tclsh"], input=script, capture_output=True, text=True, check=True)
    assert done.stderr == "" and "dma|" not in done.stdout
    for name in re.findall(r"reg (?:\[.*?\] )?(\w+cdc_stage0);", verilog) * synchronisers:
        assert all(re.search(rf"-to .*{re.escape(at)}{name}", done.stdout) for at in instances)
    return done.stdout.splitlines()


def test_every_stage_of_every_synchroniser_is_marked(verilog):
    stages = re.findall(r'(ASYNC_REG = "TRUE" \*\)\n)?  reg (?:\[.*?\] )?\w+cdc_stage\d', verilog)
    assert len(stages) == 12 and all(stages)


@needs_tcl
def test_vivado_bounds_each_pointer_by_the_users_clocks(verilog):
    lines = commands(xdc("core", ["vid_in_clk"]), verilog, [""], "_reg")
    for clock, pointer in (("vid_in_clk", "produce"), ("aclk", "consume")):
        for command in ("set_bus_skew", "set_max_delay -datapath_only"):
            wanted = (
                f"{command} -from {clock} -to .*{pointer}_cdc_stage0.* period of vid_in_clk aclk"
            )
            assert any(re.fullmatch(wanted, line) for line in lines)


@needs_tcl
def test_quartus_bounds_the_skew_of_each_instance_by_itself(verilog):
    lines = commands(sdc(["vid_in_clk"]), verilog, ["left|", "right|"], "")
    skews = [line for line in lines if line.startswith("set_max_skew")]
    assert len(skews) == 4 and all(("left|" in line) != ("right|" in line) for line in skews)
    assert all("_gry" in line and "src_clock_period" in line for line in skews)
    cut = [line for line in lines if line.startswith("set_false_path")]
    assert not any("produce" in line or "consume" in line for line in cut)


@needs_tcl
def test_the_registers_clock_is_bounded_both_ways():
    verilog = Design.exported(narrow("median", register_clock=True)).files["core.v"]
    vivado = commands(xdc("core", ["s_axi_aclk"]), verilog, [""], "_reg", synchronisers=False)
    quartus = commands(sdc(["s_axi_aclk"]), verilog, [""], "", synchronisers=False)
    for held, clock in (("request", "aclk"), ("answer", "s_axi_aclk")):
        assert any(re.match(f"set_max_delay .*bus_{held}.* -to {clock} ", each) for each in vivado)
        assert any(re.match(f"set_net_delay .*bus_{held}", each) for each in quartus)

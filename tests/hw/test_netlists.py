from unspeck.hw.devices import amd_luts, free_carry_inputs, widen_luts


def module(*cells):
    keys = ("type", "parameters", "connections")
    return {"cells": {n: dict(zip(keys, cell)) for n, cell in enumerate(cells)}}


def test_a_widened_lut_ignores_its_new_inputs():
    netlist = module(("LUT2", {"INIT": "0110"}), ("LUT1", {"INIT": "01"}), ("DFF", {}))
    widen_luts(netlist)
    assert netlist == module(
        ("LUT4", {"INIT": "0110" * 4}), ("LUT4", {"INIT": "01" * 8}), ("DFF", {})
    )


def test_only_a_chains_first_carry_input_is_freed():
    low, first, second = ("VLO", {}, {"Z": [5]}), {"CIN": [5], "COUT": [6]}, {"CIN": [6], "A0": [5]}
    free_carry_inputs(module(low, ("CCU2", {}, first), ("CCU2", {}, second)))
    assert (first, second) == ({"COUT": [6]}, {"CIN": [6], "A0": [5]})


def test_shift_registers_and_lut_ram_count_as_luts():
    assert amd_luts(module(["LUT6"], ["SRLC32E"], ["RAM32M"], ["RAMB18E1"], ["CARRY4"])) == 6

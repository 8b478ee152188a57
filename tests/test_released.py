"""All that the released manual shows is still there. tests/support/surface.py wrote the list."""

import importlib
import json
import os
from functools import reduce
from pathlib import Path

import pinned
import pytest
import surface

import unspeck
from unspeck.cli import main

FOLDER = Path(__file__).with_name("released")
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}

#: What the release notes give an upgrade step for: names, parameters, and the options with which a
#: core has its earlier ports, registers and bits.
REMOVED = {":measure=", ":estimate=", ":first_estimate=", ":takes_mask=", ":older="}
AS_RELEASED = {"sensor": {"adapt": False}}
#: The name under which a released core is still to be had, and our filters that have improved.
RENAMED, IMPROVED = {"tramline": "tramline-small"}, {"film"}


def each_in(section):
    """A case for each entry that any release has in this section."""
    cases = [
        pytest.param(*entry, id=f"{entry[0]} at {release}")
        for release, sections in RELEASES.items()
        for entry in sections.get(section, {}).items()
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


def still_takes(function, released):
    """Whether every call that suited the released parameters suits today's."""
    old, new = (text.split() for text in (released, surface.parameters(function)))
    old_names, new_names = ([each.strip(":*=") for each in side] for side in (old, new))
    positional = [name for name, each in zip(old_names, old) if each[0] not in ":*"]
    optional = {name for name, each in zip(old_names, old) if each.endswith("=")}
    needed = {name for name, each in zip(new_names, new) if each[0] != "*" and each[-1] != "="}
    return (
        [name for name, each in zip(new_names, new) if each[0] not in ":*"][: len(positional)]
        == positional
        and (set(old_names) <= set(new_names) or any(each.startswith("**") for each in new))
        and needed <= set(old_names) - optional
    )


@each_in("names")
def test_names_and_their_parameters(name, released):
    module, broken = importlib.import_module(name), []
    for member, parameters in released.items():
        parameters = " ".join(each for each in parameters.split() if each not in REMOVED)
        found = reduce(lambda owner, part: getattr(owner, part, name), member.split("."), module)
        if found is name or (parameters and not still_takes(found, parameters)):
            broken.append(f"{member}({parameters})")
    assert not broken


def test_all_that_is_public_today_exists():
    assert "clean" in surface.names()["unspeck"]


def test_the_check_of_parameters_can_fail():
    assert still_takes(lambda a, b=0, *, c=0: 0, "a b")
    for changed in (lambda b, a=0: 0, lambda a, b: 0, lambda a, *, b=0: 0, lambda a, b=0, *, c: 0):
        assert not still_takes(changed, "a b=")


def test_flags():
    found = surface.flags()
    for release in RELEASES.values():
        for command, flags in release["flags"].items():
            assert set(flags.split()) <= set(found[command].split()), command


@each_in("keywords")
def test_keywords(name, released):
    assert set(released) <= {each.name for each in unspeck.FILTERS[name].options}


@pytest.mark.slow
@each_in("ports")
def test_ports(name, released):
    assert surface.ports(RENAMED.get(name, name), **AS_RELEASED.get(name, {})) == released


@each_in("ports with registers")
def test_the_ports_of_a_core_with_registers(name, released):
    added = set(surface.ports(RENAMED.get(name, name), axi_lite=True)) ^ set(released)
    assert added <= {"output irq"}  # an output may be left open


@each_in("registers")
def test_registers(name, released):
    if name in RENAMED:
        released = [each for each in released if ".name" not in each]
    found = surface.registers(RENAMED.get(name, name), **AS_RELEASED.get(name, {}))
    assert {each for each in released if " release." not in each} <= set(found)


@each_in("outputs")
def test_a_named_filter_keeps_its_bits(name, released, monkeypatch):
    monkeypatch.setenv("UNSPECK_COMPILE", "never")
    if name == "sensor":
        # Only with every setting given, since its measurements may improve.
        found = pinned.digests(name, **AS_RELEASED[name], dead_band=0)
        assert all(found[form] == released[form] for form in released if "stages" in form)
    elif name in IMPROVED:
        assert pinned.digests(name).keys() == released.keys()
    else:
        assert pinned.digests(RENAMED.get(name, name)) == released


#: What 2809a4f recorded of `clean NAME out --filter road`, with every file as the test makes it.
RECORDS = {
    "scan": "b5a481d135171cf0a446662fad06db7b2c82353b8375829fcc0b6277822200ef",
    "scan/%d.pgm": "d0314ebed8a19a1feb2e4ebd44954cff47ae9af1943d8d9ccfeaa07a0b17bed7",
}


@pytest.mark.parametrize("name", RECORDS)
def test_a_released_batch_record_still_holds(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for folder in ("scan", "out"):
        Path(folder).mkdir()
        for number in (1, 2):
            Path(f"{folder}/{number}.pgm").write_bytes(b"P5 2 2 255 abcd")
            os.utime(f"{folder}/{number}.pgm", (1e9, 1e9))
    Path("out/.unspeck-done").write_text(f"\n{RECORDS[name]}")
    assert main(["clean", name, "out", "--filter", "road", "--resume"]) == 0
    assert "1 done before" in capsys.readouterr().out

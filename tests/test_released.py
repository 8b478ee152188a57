"""All that a release offered is still there. tests/support/surface.py wrote each list."""

import importlib
import json
from functools import reduce
from pathlib import Path

import pytest
import surface

import unspeck

RELEASED = json.loads(Path(__file__).with_name("released-3c32d22.json").read_text())


def still_takes(function, released):
    """Whether every call that suited the released parameters suits today's."""
    former = getattr(function, "_former_names", {})
    old, new = (text.split() for text in (released, surface.parameters(function)))
    old_names, new_names = ([each.strip(":*=") for each in side] for side in (old, new))
    old_names = [former.get(name, name) for name in old_names]
    positional = [name for name, each in zip(old_names, old) if each[0] not in ":*"]
    optional = {name for name, each in zip(old_names, old) if each.endswith("=")}
    needed = {name for name, each in zip(new_names, new) if each[0] != "*" and each[-1] != "="}
    return (
        [name for name, each in zip(new_names, new) if each[0] not in ":*"][: len(positional)]
        == positional
        and (set(old_names) <= set(new_names) or any(each.startswith("**") for each in new))
        and needed <= set(old_names) - optional
    )


@pytest.mark.parametrize("path", RELEASED["names"])
def test_names_and_their_parameters(path):
    module, broken = importlib.import_module(path), []
    for name, released in RELEASED["names"][path].items():
        found = reduce(lambda owner, part: getattr(owner, part, path), name.split("."), module)
        if found is path or (released and not still_takes(found, released)):
            broken.append(f"{name}({released})")
    assert not broken


def test_the_check_of_parameters_can_fail():
    assert still_takes(lambda a, b=0, *, c=0: 0, "a b")
    for changed in (lambda b, a=0: 0, lambda a, b: 0, lambda a, *, b=0: 0, lambda a, b=0, *, c: 0):
        assert not still_takes(changed, "a b=")


def test_a_moved_module_is_the_same_one_by_either_name():
    from unspeck.model.measures import metrics
    from unspeck.model.measures import metrics as moved

    assert metrics is moved and metrics.__name__ == "unspeck.model.measures.metrics"
    assert unspeck.model.errors.ToolError is unspeck.ToolError


def test_a_renamed_keyword_and_attribute_work_by_both_names():
    median = unspeck.FILTERS["median"]
    given = {name: getattr(median, name) for name in ("name", "summary", "own_options", "restore")}
    assert type(median)(**given, reach=len).vertical_radius is len
    assert median.reach is median.vertical_radius


def test_flags():
    found = surface.flags()
    for command, flags in RELEASED["flags"].items():
        assert set(flags.split()) <= set(found[command].split()), command


@pytest.mark.parametrize("name", RELEASED["ports"])
def test_keywords_ports_and_registers(name):
    assert set(RELEASED["keywords"][name]) <= {each.name for each in unspeck.FILTERS[name].options}
    assert surface.ports(name) == RELEASED["ports"][name]
    assert set(RELEASED["registers"][name]) <= set(surface.registers(name))


def test_the_ports_of_a_core_with_registers():
    assert surface.ports("median", axi_lite=True) == RELEASED["ports with registers"]["median"]

"""A published size or clock rate belongs to today's Verilog."""

import pytest

from bench import route

MEDIAN = [row for row in route.rows() if row.core == "median"]


@pytest.mark.parametrize(
    "rows", [MEDIAN, pytest.param(route.rows(), marks=pytest.mark.sweep)], ids=["median", "all"]
)
def test_every_row_is_of_todays_verilog(rows):
    """If this fails, run `python -m bench.route`."""
    assert not route.stale(rows)


def test_a_fingerprint_follows_even_a_name_but_no_comment():
    core = MEDIAN[0].exported()
    renamed = core._replace(verilog=core.verilog.replace("sequencer_", "other_"))
    assert route.fingerprint(MEDIAN[0], renamed) != route.fingerprint(MEDIAN[0], core)
    commented = core._replace(verilog=f"// A remark\n{core.verilog}")
    assert route.fingerprint(MEDIAN[0], commented) == route.fingerprint(MEDIAN[0], core)

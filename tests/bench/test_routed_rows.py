"""A published size or clock rate belongs to today's Verilog, or is marked as stale."""

import pytest

from bench import route

MEDIAN = [row for row in route.rows() if row.core == "median"]


@pytest.mark.parametrize(
    "rows", [MEDIAN, pytest.param(route.rows(), marks=pytest.mark.sweep)], ids=["median", "all"]
)
def test_no_row_has_gone_stale_unseen(rows):
    """If this fails, route the rows again, or run `python -m bench.route --check`."""
    known = route.results()
    found = route.staleness(rows, known)
    assert found == {key: known[key].get("stale", False) for key in found}


def test_a_fingerprint_follows_even_a_name_but_no_comment():
    core = MEDIAN[0].exported()
    renamed = core._replace(verilog=core.verilog.replace("sequencer_", "other_"))
    assert route.fingerprint(MEDIAN[0], renamed) != route.fingerprint(MEDIAN[0], core)
    commented = core._replace(verilog=f"// A remark\n{core.verilog}")
    assert route.fingerprint(MEDIAN[0], commented) == route.fingerprint(MEDIAN[0], core)

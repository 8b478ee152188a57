"""A published size or clock rate belongs to today's Verilog, or is marked as stale."""

import re

import pytest

from bench import route
from bench.fingerprint import circuit_digest

MEDIAN = [row for row in route.rows() if row.core == "median"]


@pytest.mark.parametrize(
    "rows", [MEDIAN, pytest.param(route.rows(), marks=pytest.mark.sweep)], ids=["median", "all"]
)
def test_no_row_has_gone_stale_unseen(rows):
    """If this fails, route the rows again, or run `python -m bench.route --check`."""
    known = route.results()
    found = route.staleness(rows, known)
    assert found == {key: known[key].get("stale", False) for key in found}


def test_a_fingerprint_follows_the_circuit_and_not_its_names():
    verilog = MEDIAN[0].exported().verilog
    renamed = re.sub(r"\bdatapath_", "other_", verilog)
    assert renamed != verilog
    assert circuit_digest(renamed) == circuit_digest(verilog)
    for old, new in ((" + ", " - "), (" & ", " | "), ("1'h0;", "1'h1;")):
        assert circuit_digest(verilog.replace(old, new, 1)) != circuit_digest(verilog)

import re
import sys

import pytest

from unspeck import InputError
from unspeck.boards.serial.link import Link, latency_advice
from unspeck.boards.serial.uart import real_rate
from unspeck.boards.supported import BOARDS


@pytest.mark.parametrize(
    ("fastest", "asked", "real"),
    [
        (3_000_000, 57_600, 57_554),
        (3_000_000, 921_600, 923_077),
        (3_000_000, 2_400_000, 2_000_000),
        (3_000_000, 2_600_000, 3_000_000),
        (12_000_000, 6_900_000, 6_000_000),
        (12_000_000, 5_600_000, 5_647_059),
    ],
)
def test_a_bridge_rounds_its_divisor(fastest, asked, real):
    assert round(real_rate(fastest, asked)) == real


@pytest.mark.parametrize(
    ("name", "baud", "nearest"),
    [("ulx3s-85f", 2_500_000, 3_000_000), ("hx8k", 7_000_000, 8_000_000), ("hx8k", 300, 9600)],
)
def test_a_rate_that_the_bridge_cannot_make_is_refused(name, baud, nearest):
    with pytest.raises(InputError, match=f"give {nearest}, the nearest"):
        BOARDS[name].clock_for(baud)


@pytest.mark.parametrize("name", ["hx8k", "ulx3s-85f"])
def test_the_rate_that_is_offered_works(name):
    for baud in range(1_050_000, 13_000_000, 1_700_001):
        try:
            BOARDS[name].clock_for(baud)
        except InputError as error:
            assert BOARDS[name].clock_for(int(re.search(r"give (\d+)", str(error))[1]))


def test_a_rate_that_the_driver_refuses_is_passed_over():
    class MacPort:
        def __setattr__(self, name, rate):
            if rate > 3_000_000:
                raise OSError(22, "Invalid argument")

    link = Link(MacPort(), 1)
    link._open = lambda *_: "found"
    link.find_board([12_000_000, 3_000_000])
    assert link.identity == "found"


def test_an_idle_link_is_explained_where_the_host_cannot_cure_it(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert "latency timer" in latency_advice(512 * 512, 2.2, 12_000_000)
    assert latency_advice(512 * 512, 0.3, 12_000_000) is None
    monkeypatch.setattr(sys, "platform", "linux")
    assert latency_advice(512 * 512, 2.2, 12_000_000) is None

import numpy as np
import pytest

from unspeck.boards.serial.protocol import (
    GREETING,
    Decoder,
    Identity,
    LinkError,
    encode,
    opening_layout,
)
from unspeck.hw.rtl.config import CoreConfig
from unspeck.model.registry import STILL_FILTERS


def test_a_packet_byte_for_byte():
    # The CRC-32 of "123456789" is CBF43926.
    assert encode(ord("1"), b"23456789") == b"\x7e123456789\x26\x39\xf4\xcb\x7e"
    assert encode(0x80, b"\x7e\x7d").startswith(b"\x7e\x80\x7d\x5e\x7d\x5d")


def test_packets_survive_any_content_and_any_cutting():
    random, decoder = np.random.default_rng(0), Decoder()
    awkward = np.array([0x7E, 0x7D, 0x5E, 0x5D, 0], np.uint8)
    packets = [(0x7D, random.choice(awkward, length).tobytes()) for length in range(60)]
    wire = b"".join(encode(*packet) for packet in packets)
    pieces = (wire[start : start + 7] for start in range(0, len(wire), 7))
    assert [packet for piece in pieces for packet in decoder.feed(piece)] == packets


def test_no_flipped_bit_or_lost_byte_gets_through():
    wire = encode(0x85, b"\x00\x7e pixels \xff")
    for place in range(1, len(wire) - 1):
        for middle in (b"", *(bytes([wire[place] ^ 1 << bit]) for bit in range(8))):
            assert set(Decoder().feed(wire[:place] + middle + wire[place + 1 :])) == {None}


@pytest.mark.parametrize("name", STILL_FILTERS)
def test_an_identity_gives_back_its_core(name):
    identity = Identity("hx8k", CoreConfig.make(name, bits=12, max_width=640, border="replicate"))
    assert Identity.from_bytes(identity.to_bytes()) == identity


# From the transmit pin of the first release's serial design, simulated, for the tag "ab".
FIRST_GREETING = (
    b'~\x02ab{"unspeck":"0.1.0","board":"icebreaker","core":{"filter":"road","b'
    b'its":8,"threshold":40,"max_window":3,"border":"reflect","max_width":64'
    b"}]}]\x005\xd1w~"
)


def test_a_bitstream_of_the_first_release_is_known_to_any_later_one(monkeypatch):
    monkeypatch.setattr("unspeck.boards.serial.protocol.__version__", "9.0.0")
    ((header, payload),) = Decoder().feed(FIRST_GREETING)
    identity = Identity.from_bytes(payload.removeprefix(b"ab"))
    assert header == GREETING
    assert identity == ("icebreaker", CoreConfig.make("road", max_window=3, max_width=64))
    assert opening_layout(identity.config).size == 48


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"protocol":1', '"protocol":2', "speaks protocol 2"),
        ("road", "mean", "not known here"),
        ("core", "cores", "not known here"),
        ("{", "", "not known here"),
    ],
)
def test_a_foreign_identity_is_refused(old, new, message):
    text = Identity("hx8k", CoreConfig.make("road")).to_bytes().decode()
    with pytest.raises(LinkError, match=message):
        Identity.from_bytes(text.replace(old, new).encode())

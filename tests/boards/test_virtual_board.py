"""The real host command against the serial design, simulated bit by bit."""

import itertools
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import serial
from raw_frames import mosaic
from skimage import data

from unspeck import FILTERS, damage
from unspeck.boards.serial import protocol
from unspeck.boards.serial.link import LinkFault, connect
from unspeck.boards.serial.transfer import for_ports
from unspeck.boards.supported import BOARDS
from unspeck.boards.virtual.board import VirtualBoard
from unspeck.files import read_picture, write_picture
from unspeck.hw.rtl.config import CoreConfig

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the virtual board needs Linux")

ROAD = CoreConfig.make("road", max_window=3, max_width=64)
DEEP_MEDIAN = CoreConfig.make("median", bits=12, max_width=64)
NOISY = damage(data.camera(), "random").picture
PICTURE = NOISY[120:180, 200:260]
# Patient enough that a busy machine causes no retry. Tests of silence give their own.
PATIENT = "--timeout 20"


@pytest.fixture(scope="module")
def icebreaker():
    with VirtualBoard(BOARDS["icebreaker"], ROAD) as virtual:
        yield virtual


@pytest.fixture
def board(icebreaker):
    """One board for all the tests, so that each starts from whatever the last one left."""
    yield icebreaker
    mend(icebreaker)


def mend(board):
    board.to_board = board.to_host = bytes
    board.baud_error = board.latency_timer = 0


@pytest.fixture
def clean(board_command):
    """Send a picture, and require the model's result. Gives what the command printed."""

    def clean(board, picture=PICTURE, flags=PATIENT, config=ROAD, **options):
        write_picture("in.png", picture)
        printed = board_command(f"clean in.png out.png --port {board.port} {flags}")
        settings = for_ports(config, config.settings, picture, options.get("bayer", False), None)
        expected = config.filter.apply(picture, **settings | options).picture
        np.testing.assert_array_equal(read_picture("out.png").samples, expected)
        return printed

    return clean


@pytest.fixture
def refusal(board_command):
    def refusal(port, flags=PATIENT, picture=PICTURE):
        write_picture("in.png", picture)
        line = board_command(f"clean in.png out.png --port {port} {flags}", fails=True)
        assert [path.name for path in Path().iterdir()] == ["in.png"]
        return line

    return refusal


class Tap:
    """A wire that counts its bytes, and passes the one at each offset through `change`."""

    def __init__(self, change=lambda offset, byte: [byte]):
        self.change, self.count = change, 0

    def __call__(self, sent):
        start, self.count = self.count, self.count + len(sent)
        return bytes(out for n, byte in enumerate(sent, start) for out in self.change(n, byte))


class Rewrite:
    """A wire that passes each whole packet through `change`, leaving its CRC right."""

    def __init__(self, change):
        self.change, self.decoder = change, protocol.Decoder()

    def __call__(self, sent):
        packets = filter(None, self.decoder.feed(sent))
        return b"".join(protocol.encode(*out) for packet in packets for out in self.change(packet))


def test_a_picture_and_the_name_of_the_core(board, clean):
    printed = clean(board, flags=f"{PATIENT} --check --filter road --max-window 3")
    assert re.search(r"road .*--max-window 3 .* on icebreaker, 12,000,000 baud", printed)
    assert "all equal to the model's" in printed and "retries" not in printed


def test_a_run_time_option(board, clean):
    assert "--threshold 300" in clean(board, flags=f"{PATIENT} --threshold 300", threshold=300)


@pytest.mark.parametrize("shape", [(16, 16), (17, 64), (16, 65), (20, 150)])
def test_small_full_and_wider_frames(board, clean, shape):
    assert "retries" not in clean(board, NOISY[: shape[0], : shape[1]])


def test_colour_and_bayer(board, clean):
    clean(board, damage(data.astronaut()[100:120, 200:230], "salt").picture)
    clean(board, PICTURE[:33, :35], f"{PATIENT} --bayer", bayer=True)


def test_a_long_frame_wraps_every_counter_and_keeps_the_wire_busy(board, clean):
    tall, before = NOISY.reshape(-1, 64)[:1100], board.seconds
    assert "retries" not in clean(board, tall)
    assert 1 < (board.seconds - before) / (tall.size * 10 / 12e6) < 1.15


@pytest.mark.parametrize(("timer", "least", "most"), [(0.016, 5, 15), (0.001, 1, 1.6)])
def test_the_latency_timer_idles_the_link_until_it_is_lowered(board, clean, timer, least, most):
    tall, before, board.latency_timer = NOISY.reshape(-1, 64)[:300], board.seconds, timer
    assert "retries" not in clean(board, tall)
    assert least < (board.seconds - before) / (tall.size * 10 / 12e6) < most


def test_the_bridge_rounds_the_ports_rate(board, refusal):
    with connect(board.port, [10_500_000], 20) as link:
        assert link.identity.config == ROAD
    assert "can make 7000000 baud" in refusal(board.port, "--baud 7000000")


def test_a_result_slower_than_its_input_cannot_overrun(board, clean):
    # Nearly every byte of the result needs stuffing, and only 70% of those sent.
    picture = damage(np.full((250, 64), protocol.FLAG, np.uint8), "random", 0.3).picture
    board.baud_error = 0.02
    assert "retries" not in clean(board, picture)


@pytest.mark.parametrize("error", [-0.02, 0.02])
def test_a_baud_mismatch(board, clean, error):
    board.baud_error = error
    assert "retries" not in clean(board)


FAULTS = {
    "lost": lambda byte: [],
    "corrupt": lambda byte: [byte ^ 0x10],
    "doubled": lambda byte: [byte, byte, 0],
    "flag": lambda byte: [protocol.FLAG, 0],
}


@pytest.mark.parametrize("offset", [700, 3000])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("wire", ["to_board", "to_host"])
@pytest.mark.slow
def test_a_bad_byte_among_the_pixels_is_retried(board, clean, wire, fault, offset):
    setattr(board, wire, Tap(lambda n, byte: FAULTS[fault](byte) if n == offset else [byte]))
    assert "retries: 1; the last because a packet" in clean(board)
    assert "retries" not in clean(board)


@pytest.mark.parametrize(("wire", "offset"), [("to_board", 4), ("to_board", 18), ("to_host", 250)])
def test_a_bad_byte_while_opening_is_retried(board, clean, wire, offset):
    setattr(board, wire, Tap(lambda n, byte: [byte ^ (n == offset)]))
    clean(board, flags="--timeout 0.5")


@pytest.mark.parametrize("wire", ["to_board", "to_host"])
def test_a_whole_packet_lost_is_retried(board, clean, wire):
    to_lose = {protocol.DATA + 5}

    def change(packet):
        return to_lose.remove(packet.header) or [] if packet.header in to_lose else [packet]

    setattr(board, wire, Rewrite(change))
    assert "lost" in clean(board)


def test_a_retry_goes_on_from_where_it_was(board, clean):
    # No attempt at the whole frame could get through this.
    board.to_host = Tap(lambda n, byte: [byte ^ (n % 5000 == 4999)])
    assert "retries" in clean(board, NOISY.reshape(-1, 64)[:200], "--timeout 2")


def test_a_hopeless_link_is_an_error(board, clean, refusal):
    board.to_board = Rewrite(lambda packet: [packet] * (1 if packet.header == protocol.OPEN else 2))
    assert "gave up after 5 attempts" in refusal(board.port)
    mend(board)
    clean(board)


def test_a_silent_board(board, clean, refusal):
    board.to_board = lambda sent: b""
    assert "is silent at 12,000,000 or 3,000,000 baud" in refusal(board.port, "--timeout 0.1")
    mend(board)
    clean(board)


@pytest.mark.slow
def test_a_board_that_falls_silent(board, clean, refusal):
    board.to_host = Tap(lambda n, byte: [byte] * (n < 1500))
    assert "stopped answering" in refusal(board.port, "--timeout 0.5")
    mend(board)
    clean(board)


def test_the_wrong_baud_rate(board, clean, refusal):
    assert "at 6,000,000 baud" in refusal(board.port, "--baud 6000000 --timeout 0.1")
    clean(board)


def test_someone_elses_bitstream(board, clean, refusal):
    board.to_host = lambda sent: b"hello, world~\r\n"
    assert "not as an unspeck serial design" in refusal(board.port, "--timeout 0.5")
    mend(board)
    clean(board)


@pytest.mark.parametrize(
    ("flags", "picture", "message"),
    [
        ("--filter median", PICTURE, "holds road; build and load it with --filter median"),
        ("--max-window 7", PICTURE, "holds road --max-window 3; build and load it with"),
        ("", PICTURE * np.uint16(257), "with --bits 16"),
        ("--passes 2", PICTURE, "road has no option passes"),
        ("--mask in.png", PICTURE, "takes no mask"),
        ("", PICTURE[:15], "16x16 pixels or more"),
        ("--bayer", PICTURE[:31], "32x32 pixels or more"),
    ],
)
def test_the_wrong_core_for_the_job(board, clean, refusal, flags, picture, message):
    assert message in refusal(board.port, f"{PATIENT} {flags}", picture)
    clean(board, PICTURE[:16, :16])


def test_check_catches_a_core_that_is_wrong(board, refusal):
    def change(packet):
        header, payload = packet
        wrong = header == protocol.DATA + 4 and len(payload) > 1
        return [(header, bytes([payload[0] ^ 1]) + payload[1:]) if wrong else packet]

    board.to_host = Rewrite(change)
    assert "1 samples differ from the model's" in refusal(board.port, f"{PATIENT} --check")


def test_an_abandoned_frame_does_not_leak_into_the_next(board, clean):
    with connect(board.port, [12_000_000], 20) as link:
        frame = link.frame(bytes([64, 0, 200, 0, 40, 0]), bytes(64 * 200), 64 * 200)
        while not next(frame):
            pass
    assert "retries" not in clean(board)


def test_a_host_that_ignores_its_credit_is_stopped(board, monkeypatch):
    monkeypatch.setattr("unspeck.boards.serial.link.BUFFER_BLOCKS", 60)
    # A packet too long for the buffer, as its bytes cannot leave before its CRC has been seen.
    monkeypatch.setattr("unspeck.boards.serial.link.BLOCK_BYTES", 2049)
    with connect(board.port, [12_000_000], 20) as link, pytest.raises(LinkFault, match="to the"):
        next(link.frame(bytes([64, 0, 40, 0, 40, 0]), bytes(2049), 2049))


def test_ports_that_cannot_be_opened(board, refusal):
    assert "no such file" in refusal("none")
    assert "not a serial port" in refusal("in.png")
    with serial.Serial(board.port, exclusive=True):
        assert "another program" in refusal(board.port)


def test_an_unplugged_board():
    bridge, terminal = os.openpty()
    with serial.Serial(os.ttyname(terminal)) as port:
        name = port.port
    with pytest.MonkeyPatch.context() as patch:
        write = serial.Serial.write
        patch.setattr(serial.Serial, "write", lambda *words: (write(*words), os.close(bridge)))
        with pytest.raises(protocol.LinkError, match="check the cable"), connect(name, [9600]):
            pass
    os.close(terminal)


def test_the_built_in_simulator_can_run_the_board(clean, monkeypatch):
    monkeypatch.setenv("UNSPECK_SIMULATOR", "builtin")
    config = CoreConfig.make("median", max_width=16)
    with VirtualBoard(BOARDS["hx8k"], config) as virtual:
        clean(virtual, PICTURE[:16, :16], config=config)


@pytest.mark.slow
def test_twelve_bits_at_a_fractional_bit_time(clean):
    picture = damage(PICTURE[:30] * np.uint16(16), "random", bits=12).picture
    with VirtualBoard(BOARDS["ulx3s-85f"], DEEP_MEDIAN) as ulx3s:
        assert "3,000,000 baud" in clean(ulx3s, picture, "--bits 12", DEEP_MEDIAN)
        for ulx3s.baud_error in (-0.02, 0.02):
            flags = f"{PATIENT} --bits 12 --baud 3000000"
            assert "retries" not in clean(ulx3s, picture, flags, DEEP_MEDIAN)


@pytest.mark.slow
def test_the_two_commands_as_a_user_runs_them(icebreaker, tmp_path):
    unspeck = [sys.executable, "-m", "unspeck"]
    serve = [*unspeck, "board", "virtual", "icebreaker", "--max-window", "3", "--max-width", "64"]
    write_picture(tmp_path / "in.png", PICTURE)
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout.readline().startswith("simulating road")
            words = server.stdout.readline().replace("IN OUT", "in.png out.png").split()[1:]
            subprocess.run([*unspeck, *words, *PATIENT.split()], cwd=tmp_path, check=True)
        finally:
            server.send_signal(signal.SIGTERM)
    assert server.returncode == 0
    expected = FILTERS["road"].apply(PICTURE, max_window=3).picture
    np.testing.assert_array_equal(read_picture(tmp_path / "out.png").samples, expected)


@pytest.mark.slow
def test_a_mosaic_goes_whole_through_sensor_in_strips_and_past_a_fault(clean, refusal):
    config = CoreConfig.make("sensor", stages=1, bayer=True, bits=12, max_width=33)
    frame = damage(mosaic("gbrg")[:41, :75], "hot-pixels", 0.03, bits=12).picture
    sent = itertools.count()

    def drop_one(chunk):
        return bytes(byte for byte in chunk if next(sent) != 3000)

    with VirtualBoard(BOARDS["hx8k"], config) as board:
        board.to_board = drop_one
        printed = clean(board, frame, f"{PATIENT} --bits 12 --bayer --check", config, bayer=True)
        assert "--cfa grbg" in printed and "retries: 1" in printed  # only the greens are measured
        Path("out.png").unlink()
        assert "without --bayer" in refusal(board.port, f"{PATIENT} --bits 12", frame)

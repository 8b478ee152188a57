"""The cores that `make test` compares with their models. Each has something that no other has."""

from unspeck.hw import CoreConfig
from unspeck.model.registry import STILL_FILTERS
from unspeck.sim.sampling import TEST_WIDTH, default_config


def narrow(name, **options):
    return CoreConfig.make(name, max_width=TEST_WIDTH, **options)


# Runs of pixels in neighbouring groups, rows that go on past a narrow frame, a row and a column.
DEFECTS = (0x00001, 0x00018, 0x0002F, *(y << 16 | x << 4 | 2 for y in (1, 2) for x in range(2, 16)))
DEFECTS += (0x30000, 0x40012, 0x50008, 0xFFFF0024)
PATTERN = (0xFD000201, 0xFD000903, 0xFE000301, 0xFE001802)
#: Each filter at its defaults, as `--engine rtl` builds it, so that the engine's tests share these.
DEFAULTS = {name: default_config(name) for name in STILL_FILTERS}
DEFAULTS["film"] = CoreConfig.make("film", max_width=2048, frame_store="none")
DEFAULTS["tramline"] = CoreConfig.make("tramline", max_width=2048, frame_store="none")
DEFAULTS["tramline-small"] = default_config("tramline-small")
CORES = DEFAULTS | {
    "narrow median": narrow("median"),
    "5x5 median": narrow("median", size=5, border="replicate", bits=9),
    "mosaic median": narrow("median", bayer=True, pixels_per_clock=4, bits=16),
    "colour median": narrow("median", channels=3, pixels_per_clock=2, bits=11),
    "small road": narrow("road", max_window=3),
    "small expanding": narrow("expanding", passes=1, max_window=3),
    "limited rank-gap": narrow("rank-gap", low=20, high=235),
    "deep impulse": narrow("impulse", compact=True, bits=12, used_bits=10),
    "colour fill": narrow("fill", compact=True, low=9, high=240, channels=3),
    "two-lane fill": narrow("fill", compact=True, pixels_per_clock=2, ram="ecp5"),
    "compact scratch": narrow("scratch", compact=True, bayer=True),
    "small sensor": narrow("sensor", stages=1, bayer=True, bits=12),
    "sensor with a table": narrow(
        "sensor",
        stages=1,
        adapt=False,
        pixels_per_clock=4,
        defect_table=len(DEFECTS),
        defects=DEFECTS,
    ),
    "learning sensor": narrow("sensor", stages=1, bits=14, learn=12, pixels_per_clock=2),
    "sensor with merged steps": narrow("sensor", stages=2, bayer=True, bits=12),
    "dead band": narrow("sensor", stages=2, bits=10, dead_band=3),
    "small dead band": narrow("sensor", stages=1, bayer=True, bits=12, dead_band=3, adapt=False),
    "plain sensor": narrow("sensor", stages=0, bayer=True, bits=12),
    "plain RGB-IR sensor": narrow("sensor", stages=0, mosaic="rgb-ir", bits=20, pixels_per_clock=2),
    "eight-lane table": narrow(
        "sensor",
        stages=0,
        detect=False,
        pixels_per_clock=8,
        defect_table=len(DEFECTS),
        defects=(*DEFECTS[:-1], *PATTERN, DEFECTS[-1]),
        defect_patterns=True,
    ),
    "quad Bayer sensor": narrow("sensor", stages=2, mosaic="quad-bayer", bits=24),
    "small 3x3 mosaic": narrow("sensor", stages=1, mosaic="RGB/GBR/BRG", bits=10, learn=8),
    "colour tramline": narrow("tramline", channels=3, bits=12, used_bits=10),
    "small colour tramline": narrow("tramline-small", channels=3, bits=12, used_bits=10),
    "film with a store": default_config("film"),
    "transient with a store": narrow("transient", bits=12, bayer=True, pixels_per_clock=2),
}
#: Those for sources that cannot wait.
CAMERAS = {
    "video": narrow("median", interface="video"),
    "two-lane video": narrow(
        "road",
        max_window=3,
        pixels_per_clock=2,
        interface="video",
        active_low="vsync,de",
        mark_changed=True,
    ),
    "sensor on video": narrow(
        "sensor", stages=1, bayer=True, bits=12, adapt=False, interface="video"
    ),
    "video to AXI": narrow("median", size=5, interface="video-to-axi"),
    "free-running": narrow("median", pixels_per_clock=2, free_running=True),
    "line scan": narrow("road", max_window=3, line_scan=True, free_running=True),
    "RAW14 with gaps": narrow(
        "median", bits=14, pixels_per_clock=2, interface="video-to-axi", packing="raw14", gaps=True
    ),
    "two clocks": narrow("median", interface="video-to-axi", input_clock=True),
}

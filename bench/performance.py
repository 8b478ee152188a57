"""Write docs/performance.md, its plot and the README's costs from routed.json and timed.json."""

import argparse
import json
import re
import statistics
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from unspeck import FILTERS, clean, damage
from unspeck.base.files import replacing, write_text
from unspeck.files import read_picture
from unspeck.model.measures.metrics import psnr
from unspeck.model.registry import STILL_FILTERS

from . import route, speed
from .markdown import table

DOCS = Path(__file__).parents[1] / "docs"
PLOTTED = {
    "20% random noise": ("random", 0.2),
    "50% salt": ("salt", 0.5),
    "scratches": ("scratches", None),
}

PAGE = """\
# Performance

`python -m bench.performance` writes this page; change it there. No physical board was used: cores
are simulated, and timing is from nextpnr.

## Size and clock rate

Whole cores with AXI4-Stream ports, 8-bit grey and 1,920 wide unless the options say otherwise.

{routed}

Each core is synthesised by Yosys 0.71 (with `-nowidelut` where it has that) and routed by
nextpnr 0.11 at its default effort, both from PyPI. It is kept whole inside a three-pin harness that
puts a register on every port, and the harness's cells are subtracted. *Cells* are nextpnr's
`ICESTORM_LC` or `TRELLIS_COMB`. Two kinds of ECP5 core get `--placer static`: one with
multipliers, which the usual placer may leave half a chip from their registers; and one of over
55,000 cells of all kinds, such as `film`, on which the usual placer takes minutes a round. Such a
core is placed twice, the second time round the RAMs and multipliers of the first. Our flow then
moves each register that is too far from its RAM or multiplier nearer, and uses a slice's own
inverter for an active-low reset. Without these steps `film` reaches about 120 MHz.
nextpnr spends two LUTs on each ECP5 adder's carry output even if nothing reads it, so our flow
disconnects those in the netlist. Without that step a core takes up to a tenth more cells, and the
full Bayer `sensor` is too large for a 25k.

Every row is of today's Verilog, with placer seed 1; `unspeck synth` tries more seeds. Another seed,
or any change to the Verilog, even of a name, can move the clock rate by a tenth. 1080p60 needs
148.5 MHz, as does 4K60 at four pixels a clock. The bare kernel has line buffers and the same
sorting network, but no borders, framing or backpressure: it shows what each fabric allows.

- **Gowin** (GW2A-18 C8): cells are LUT4 places, with those that adders take. nextpnr has
  no delays for LUT1 to LUT3 and times no path through one, so we make each a LUT4 first. Nor does
  it time the read side of block RAM, which takes 2.26 ns before any wire: these figures leave it
  out.
- **Nexus** (LIFCL-40-9): cells are `OXIDE_COMB`. nextpnr times the block RAM's read, at 1.84 ns,
  but gives the clock buffer no delay.
- Neither of those models limits the block RAM's or the clock network's own rate, so take a high
  figure only as a sign that 148.5 MHz is met.
- **AMD 7 series**: sizes from `synth_xilinx` alone. Cells are six-input LUTs, with shift registers
  and LUT RAM, before any are paired; RAMs are of 18 kbit.

None of the models counts clock jitter. For comparison, AMD gives Vitis Vision's `medianBlur` 1,197
LUTs at 3x3 and 5,860 at 5x5, as HLS estimates for UltraScale+.

```sh
python -m bench.route                       # every row that has changed: hours for all
python -m bench.route "road on ecp5-25k"    # the rows that start so
unspeck synth road --device ecp5-25k        # any core, measured the same way
```

## Quality against size

![PSNR against ECP5 LUTs for each filter](images/quality-against-size.png)

Default options; mean PSNR over the twelve Set12 pictures, with one draw of the damage for each.
[Quality](quality.md) and [restoring](restoring.md) have the full tables.

```sh
python -m bench.performance --pictures SET12_FOLDER
```

## Software and simulation

Rates are in millions of samples a second, on one core of a shared AMD EPYC with AVX-512, and may
vary by a third. Each is the median of the later calls. The input is a tiled 1920x1080 photograph
that no table was fitted on, with 20% noise or the filter's own kind of damage; `stars` is drawn.

| column | meaning |
| --- | --- |
| 8-bit to 24 Mpixel | `unspeck.clean`; for footage, `clean_frames` on 12 to 48 frames |
| MB | the most memory that its arrays take beside the input, at 24 megapixels |
| beside a peer | the ratio of two rates that were taken one after the other |
| NumPy | the rate where it cannot be [compiled](architecture.md#compiled-models) |
| `clean_frames`, pipe | 120 to 600 frames; the pipe is Y4M through the command line |
| batch | the command line on a folder of 24 TIFF files |
| file, first | the command line's seconds for one TIFF file; and with nothing cached |
| `rtl` | `--engine rtl` in Verilator on 320x240, once the simulator is built |

{timed}

Planning and start-up are included. `sensor` filters a still up to six times, until its
measurements settle, and a sequence once a frame. A call of `clean` costs about 0.3 ms before any
sample is filtered, and the command line about 0.3 s. Floats cost about 6 ns a sample for the way
to levels and back.

```sh
python -m bench.speed          # about 20 minutes
python -m bench.speed --rtl
```
"""


def routed_rows(results: dict[str, dict[str, Any]]) -> Iterator[list[object]]:
    order = [route.BARE, *FILTERS]
    for row in sorted(route.rows(), key=lambda row: (order.index(row.filter), row.core)):
        figures = results.get(row.key, {})
        if "cells" in figures:
            rates, (lines, cycles) = list(figures["mhz_by_seed"].values()), figures["latency"]
            yield [
                row.core if row.filter == route.BARE else f"`{row.core}`",
                row.device,
                f"{statistics.median(rates):.1f}" if rates else "",
                *(f"{figures[name]:,}" for name in ("cells", "flip_flops", "rams", "multipliers")),
                f"{lines} + {cycles}" if cycles else "",
            ]


def readme() -> str:
    """The README, with today's device, size and clock rate in each row of its table."""
    rows = {row[0]: row for row in routed_rows(route.results()) if "ecp5" in str(row[1])}

    def updated(found: re.Match[str]) -> str:
        _, device, mhz, cells, *_ = rows[found[2]]
        return f"{found[1]} {str(device)[5:8]} | {cells} | {mhz} |"

    text = DOCS.with_name("README.md").read_text()
    return re.sub(r"^(\| (`.*?`) \|.*\|) \d\dk \|.*", updated, text, flags=re.MULTILINE)


def timed_table() -> str:
    columns = [*speed.INPUTS, "MB", "beside a peer", "NumPy", "`clean_frames`", "pipe", "batch"]
    columns += ["file, s", "first, s", "`rtl`"]
    peers, rows = {row.name: row.peer for row in speed.ROWS}, []
    timed = json.loads(speed.RESULTS.read_text())
    for name in (*peers, *(name for name in timed if name not in peers)):
        cells = {key: f"{float(f'{value:.2g}'):,g}" for key, value in timed[name].items()}
        if name in peers:
            cells["beside a peer"] = "{} x {}, {}".format(cells["times"], *peers[name])
        rows.append([name, *(cells.get(column, "") for column in columns)])
    return table(["", *columns], rows)


def plot(results: dict[str, dict[str, Any]], folder: Path) -> None:
    pictures = [read_picture(path).samples for path in sorted(folder.glob("*.png"))]
    sizes = {
        row.filter: results[row.key]["cells"]
        for row in route.rows()
        if row.filter in STILL_FILTERS and not row.options and row.device.speed == 8
        if "cells" in results.get(row.key, {})
    }
    figure = Figure(figsize=(12, 4), layout="constrained")
    for axes, (title, (kind, density)) in zip(figure.subplots(1, 3), PLOTTED.items()):
        damaged = [damage(p, kind, density, seed).picture for seed, p in enumerate(pictures)]
        for (name, cells), marker in zip(sizes.items(), cycle("osDv^<>P*X")):
            quality = np.mean([psnr(p, clean(d, name)) for p, d in zip(pictures, damaged)])
            axes.plot(cells, quality, marker, markersize=9, label=name)
        axes.set(title=title, xscale="log", xlabel="ECP5 LUTs", ylabel="PSNR, dB")
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    with replacing(DOCS / "images" / "quality-against-size.png") as scratch:
        figure.savefig(scratch, dpi=90)


def page() -> str:
    results = route.results()
    head = ["core", "device", "MHz", "cells", "flip-flops", "RAMs", "multipliers"]
    return PAGE.format(
        routed=table([*head, "latency, lines + cycles"], routed_rows(results)),
        timed=timed_table(),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=Path, help="a folder of PNG files; remakes the plot")
    folder = parser.parse_args().pictures
    if folder is not None:
        if not any(folder.glob("*.png")):
            parser.error(f"there is no PNG file in {folder}")
        plot(route.results(), folder)
    write_text(DOCS / "performance.md", page())
    write_text(DOCS.with_name("README.md"), readme())


if __name__ == "__main__":
    main()

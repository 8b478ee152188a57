"""Damage judged by physics: against a sensor's noise, its optics, and its other frames."""

HITS, TRANSIENTS = "hits", "transients"
#: The kinds of damage that software corrects by itself.
MENDED = {
    HITS: "peaks too sharp for the optics, which the filters have left",
    TRANSIENTS: "what one frame of a steady scene has, and the frames beside it have not",
}

"""The geometry and the costs of block matching, which both forms of the search share."""

#: The sides of a block in pixels, and of the cells whose means are compared.
BLOCK, CELL = 8, 2
CELL_BITS = 6
#: The vectors that are tried, in cells.
ACROSS, DOWN = range(-16, 16), range(-6, 7)
#: A block is matched on these rows of cells, counted from its top, and with two blocks each side.
ROWS, BLOCKS_BESIDE = (-2, 0, 2, 4), 2
#: A difference counts for no more than `CAP`, so that dirt cannot steer the search.
CAP, OUTSIDE = 15, 8
#: Leaving the vector of the block above costs this much a cell, which carries it through a blotch.
PENALTY, PENALISED_CELLS = 16, 15

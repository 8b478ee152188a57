"""A frame store in the user's DRAM, behind an AXI4 master."""

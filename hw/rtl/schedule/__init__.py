"""Datapaths that are recorded as a graph, and then placed where their delays cost least."""

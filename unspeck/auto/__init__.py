"""Every software heuristic: `auto`, and the detectors that `--find`, `--mend` and `--sigma` name.

`decision` is the entry point, and `evidence` lists the grounds on which a sample may change.
"""

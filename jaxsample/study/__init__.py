"""Sampling a user's simulator: `Study`, how it proposes, when it stops, and its report.

`records` keeps the runs and `solvers` makes them. It may import `emulator` and all below that, but
not `sweeps`.
"""

"""Sweeps: grids of problems, strategies and seeds, their storage and their reports."""

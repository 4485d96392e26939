"""Comparing strategies over problems and seeds: `sweep`, and what it was asked for.

`engines` computes the runs and `results` keeps them. It may import `io` and the pure code, from
`loop` down, but not `study` or `emulator`.
"""

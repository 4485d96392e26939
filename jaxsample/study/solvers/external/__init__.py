"""External programs as simulators. `solver.Solver` is the way in.

`template` and `command` put a point into files and arguments, `launcher` runs the program in one of
`folders` under a `supervisor`, and `results` finds the outputs, unless the solver's words show
one of the `failures`. None of it needs JAX, so a worker on a cluster starts quickly.
"""

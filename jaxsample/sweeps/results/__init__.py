"""A sweep's runs once they are made: their folder, league table, curves and report.

Of `sweeps`, it may import only `settings`.
"""

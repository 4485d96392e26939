"""Computing a sweep's runs: on the devices of this process, in a pool, or on a cluster.

It may import `request` and `results`, and writes no results itself.
"""

"""Optimisers that run on the device, under `jit` and `vmap`."""

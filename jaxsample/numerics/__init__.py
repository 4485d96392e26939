"""What the methods are made of: pytrees, masked data, array idioms, optimisers and hardware.

Nothing here knows of sampling. It may import only `errors`.
"""

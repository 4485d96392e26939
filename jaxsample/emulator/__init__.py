"""A fitted model without its study: training, validation, sensitivity and saving.

It may import `spaces`, `io` and the pure code, from `loop` down.
"""

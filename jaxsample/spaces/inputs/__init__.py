"""The kinds of input, all behind `base.Input`. `reading.input_of` makes one from a description.

It may import `transform`.
"""

"""How a run ended. Compiled code cannot raise, so failure is a value."""

import enum


class Status(enum.IntEnum):
    """The first thing that went wrong in a run. Results show the name in lower case."""

    OK = 0
    NONFINITE_RESPONSE = 1  # the problem returned NaN or infinity at a sample or test point
    FIT_FAILED = 2  # the surrogate predicted NaN or infinity, even with more jitter
    NONFINITE_SCORE = 3  # the strategy gave no candidate a usable score
    CONSTANT_RESPONSE = 4  # all test values are equal, so R² is undefined
    FIT_DIVERGED = 5  # training ran away, and the surrogate kept its last good parameters

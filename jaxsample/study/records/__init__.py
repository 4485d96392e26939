"""Where a study's runs are kept: in memory, in a journal, or in the user's table.

Each is a `Ledger`. It may import `spaces` and `io`, and fits nothing.
"""

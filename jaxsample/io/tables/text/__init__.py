"""Tables as text, in any encoding and dialect.

It may import the rules of `tables`, but not `table`.
"""

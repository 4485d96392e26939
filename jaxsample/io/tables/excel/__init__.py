"""Tables in workbooks, which are changed cell by cell, so that all else survives.

It may import the rules of `tables`, but not `table`.
"""

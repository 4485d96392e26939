"""Linear constraints: reading their text, the polytope that they leave, and drawing from it.

It may import `inputs` and `transform`.
"""

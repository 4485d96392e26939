"""HTML: the pages of reports, and summaries for notebooks.

It is given text and numbers, and knows nothing of studies or sweeps. `templates/` has the markup,
and `static/` the style and the scripts, which are written into each page.
"""

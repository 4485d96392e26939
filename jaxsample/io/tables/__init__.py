"""Reading and updating tables as people save them. `table.Table` is the way in.

The files here find the header, the runs and the numbers, whatever the format; `text` and `excel`
are the formats. It may import `io` and `errors`, and knows nothing of studies.
"""

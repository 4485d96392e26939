"""Reading and updating tables as people save them."""

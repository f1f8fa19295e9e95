"""Reading tables as people save them. `reader.DataFile` is the way in."""

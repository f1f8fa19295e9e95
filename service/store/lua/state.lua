#!lua flags=no-writes
return read_state()

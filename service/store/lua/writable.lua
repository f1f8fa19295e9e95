#!lua
-- Redis refuses to start this script if it is full, read-only or unable to save.
return 1

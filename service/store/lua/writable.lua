#!lua
-- Redis refuses to start this script if it is full, read-only or unable to save.
-- Gives whether this user may wake the learners.
return redis.acl_check_cmd('PUBLISH', 'multigroup:wake', '')

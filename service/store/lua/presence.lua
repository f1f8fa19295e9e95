#!lua flags=allow-oom
-- Own key, and the only one: the processes. ARGV, if any: a process and how long it counts as alive.
-- Gives the live processes.
local PROCESSES = KEYS[1]
if #ARGV > 0 then
  redis.call('ZADD', PROCESSES, now + ARGV[2], ARGV[1])
  redis.call('ZREMRANGEBYSCORE', PROCESSES, '-inf', now)
end
return redis.call('ZRANGEBYSCORE', PROCESSES, '(' .. now, '+inf')

#!lua flags=allow-oom
-- Own key: the task. ARGV: a job's index, for how much longer its claim holds.
local TASK = KEYS[MODEL_KEYS + 1]
if redis.call('HEXISTS', TASK, 'job:' .. ARGV[1]) == 1 then
  redis.call('HSET', TASK, 'claim:' .. ARGV[1], now + ARGV[2])
end

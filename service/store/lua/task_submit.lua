#!lua
-- Own key: the task. ARGV: incarnation, how long it outlives its submitter, then each job's payload.
require_model(ARGV[1])
local TASK = KEYS[MODEL_KEYS + 1]
for _, task in ipairs(redis.call('SMEMBERS', TASKS)) do
  if redis.call('EXISTS', task) == 0 then redis.call('SREM', TASKS, task) end
end
for i = 3, #ARGV do redis.call('HSET', TASK, 'job:' .. (i - 3), ARGV[i]) end
redis.call('HSET', TASK, 'jobs', #ARGV - 2, 'left', #ARGV - 2)
redis.call('PEXPIRE', TASK, ARGV[2])
redis.call('SADD', TASKS, TASK)

#!lua flags=allow-oom
-- Own key: the task. ARGV: how long a claim holds (0 to claim nothing), then perhaps a finished job's index
-- and outcome; a job's first outcome stands. Gives the index, attempt and payload of the job claimed.
local TASK = KEYS[MODEL_KEYS + 1]
if ARGV[2] and redis.call('HDEL', TASK, 'job:' .. ARGV[2]) == 1 then
  redis.call('HSET', TASK, 'outcome:' .. ARGV[2], ARGV[3])
  if redis.call('HINCRBY', TASK, 'left', -1) == 0 then wake() end
end
local job = ARGV[1] ~= '0' and unattended_jobs(TASK, 1)[1]
if not job then return false end
redis.call('HSET', TASK, 'claim:' .. job, now + ARGV[1])
return { job, redis.call('HINCRBY', TASK, 'attempts:' .. job, 1), redis.call('HGET', TASK, 'job:' .. job) }

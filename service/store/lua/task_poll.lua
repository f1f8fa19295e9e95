#!lua flags=allow-oom
-- Own key: the task. ARGV: incarnation, how long it outlives its submitter.
-- Gives 'lost'; or 'done' and the outcomes; or 'running' and the number of jobs that nobody is running.
require_model(ARGV[1])
local TASK = KEYS[MODEL_KEYS + 1]
local jobs, left = unpack(redis.call('HMGET', TASK, 'jobs', 'left'))
if not jobs then return { 'lost', 0 } end
if redis.call('PTTL', TASK) < ARGV[2] / 2 then redis.call('PEXPIRE', TASK, ARGV[2]) end
if left ~= '0' then return { 'running', #unattended_jobs(TASK, tonumber(jobs)) } end
local outcomes = {}
for job = 0, jobs - 1 do outcomes[job + 1] = redis.call('HGET', TASK, 'outcome:' .. job) end
return { 'done', outcomes }

#!lua flags=no-writes
-- ARGV: the id of the structure that the caller has; it is left out if it is still in use.
local state = redis.call('HMGET', STATE, 'incarnation', 'revision', 'settings', 'serial', 'learned')
if not state[1] then refuse('GONE') end
local policy = redis.call('HMGET', POLICY, 'revision', 'structure_id', 'weights')
policy[4] = policy[2] ~= ARGV[1] and redis.call('HGET', POLICY, 'structure')
return { state, policy }

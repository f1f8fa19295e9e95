#!lua flags=no-writes
-- Gives the state's fields and values, with the time and whether a learner holds the lease.
local state = redis.call('HGETALL', STATE)
if #state == 0 then refuse('GONE') end
for _, item in ipairs({ 'now', now, 'leased', redis.call('EXISTS', LEASE) }) do state[#state + 1] = item end
return state

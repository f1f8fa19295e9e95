#!lua flags=no-writes
-- Gives the state's fields and values, with the time, whether a learner holds the lease, and how many alerts wait.
local state = redis.call('HGETALL', STATE)
if #state == 0 then refuse('GONE') end
local more = { 'now', now, 'leased', redis.call('EXISTS', LEASE), 'alerts_waiting', redis.call('LLEN', OUTBOX) }
for _, item in ipairs(more) do state[#state + 1] = item end
return state

#!lua flags=no-writes
-- Gives the state's fields and values, with the time and what the model's other keys show.
local state = redis.call('HGETALL', STATE)
if #state == 0 then refuse('GONE') end
local more = {
  'now', now, 'leased', redis.call('EXISTS', LEASE), 'erasing', redis.call('EXISTS', ERASURE),
  'alerts_waiting', redis.call('LLEN', OUTBOX),
}
for _, item in ipairs(more) do state[#state + 1] = item end
return state

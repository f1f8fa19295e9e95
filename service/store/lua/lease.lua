#!lua flags=allow-oom
-- ARGV: incarnation, token, 'acquire', 'renew' or 'release'; then milliseconds, or for a release, the
-- state up to which nothing is left to do ('' if something is). Gives 1 if it was done;
-- but a renewal gives what alert_due_in does, so that nobody has to poll the outboxes.
if ARGV[3] == 'acquire' then
  require_model(ARGV[1])
  if redis.call('EXISTS', LEASE) == 1 then return 0 end
else
  require_lease(ARGV[1], ARGV[2])
end
if ARGV[3] == 'release' then
  redis.call('DEL', LEASE)
  redis.call('HSET', STATE, 'settled', ARGV[4])
  wake()
else
  redis.call('SET', LEASE, ARGV[2], 'PX', ARGV[4])
end
if ARGV[3] == 'renew' then return alert_due_in() end
return 1

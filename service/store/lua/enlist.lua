#!lua flags=allow-oom
-- Own key, and the only one: the set of models. ARGV: a name, the most models. Gives 0 if there is no room.
if redis.call('SISMEMBER', KEYS[1], ARGV[1]) == 0 and redis.call('SCARD', KEYS[1]) >= tonumber(ARGV[2]) then
  return 0
end
redis.call('SREM', KEYS[1], ARGV[1])  -- so that it is a write in any case
redis.call('SADD', KEYS[1], ARGV[1])
return 1

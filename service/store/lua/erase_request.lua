#!lua flags=allow-oom
-- Own key: where the erasure's count will be put. ARGV: incarnation, the erasure's name, what to erase.
-- Gives the count once it is done. Until then it starts the erasure, unless one is under way.
require_model(ARGV[1])
local count = redis.call('GETDEL', KEYS[MODEL_KEYS + 1])
if count then return tonumber(count) end
if redis.call('HSETNX', ERASURE, 'name', ARGV[2]) == 1 then
  redis.call('HSET', ERASURE, 'request', ARGV[3])
  wake()
end
return false

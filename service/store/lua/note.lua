#!lua flags=allow-oom
-- Set fields of the state. ARGV: incarnation, a counter to raise by one (or ''), then fields and values.
require_model(ARGV[1])
if ARGV[2] ~= '' then add(ARGV[2], 1) end
if #ARGV > 2 then redis.call('HSET', STATE, unpack(ARGV, 3)) end

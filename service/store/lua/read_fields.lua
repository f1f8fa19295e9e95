#!lua flags=no-writes
-- Read from one of a model's hashes. Own key: the hash. ARGV: incarnation, then the fields.
require_model(ARGV[1])
local values = {}
for i = 2, #ARGV do values[i - 1] = redis.call('HGET', KEYS[MODEL_KEYS + 1], ARGV[i]) end
return values

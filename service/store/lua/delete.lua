#!lua flags=allow-oom
-- Own key: the set of models. ARGV: the name.
if redis.call('SREM', KEYS[MODEL_KEYS + 1], ARGV[1]) == 0 then refuse('GONE') end
delete_model()
wake()

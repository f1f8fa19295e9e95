#!lua flags=allow-oom
-- Put a model that was built aside in its place. Own keys: its keys.
-- ARGV: whether it may replace a model with history.
if ARGV[1] ~= '1' and has_history() then return 'history' end
delete_model()
for i = 1, MODEL_KEYS do
  if redis.call('PERSIST', KEYS[MODEL_KEYS + i]) == 1 then redis.call('RENAME', KEYS[MODEL_KEYS + i], KEYS[i]) end
end
redis.call('HSET', STATE, 'behind_since', now)
wake()
return 'done'

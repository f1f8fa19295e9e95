#!lua flags=allow-oom
-- Put a model that was built aside in its place. Own keys: its keys, then the set of models.
-- ARGV: the name, whether it may replace a model with history, the most models.
local MODELS = KEYS[2 * MODEL_KEYS + 1]
if ARGV[2] ~= '1' and has_history() then return 'history' end
if redis.call('EXISTS', STATE) == 0 and redis.call('SCARD', MODELS) >= tonumber(ARGV[3]) then
  return 'too many'
end
delete_model()
for i = 1, MODEL_KEYS do
  if redis.call('PERSIST', KEYS[MODEL_KEYS + i]) == 1 then redis.call('RENAME', KEYS[MODEL_KEYS + i], KEYS[i]) end
end
redis.call('HSET', STATE, 'behind_since', now)
redis.call('SADD', MODELS, ARGV[1])
wake()
return 'done'

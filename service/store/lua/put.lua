#!lua
-- Create a model or replace its settings. Own key: the set of models. ARGV: the incarnation and revision
-- that the caller saw ('' if none), the name, a new incarnation, whether the labels extend the old ones,
-- the most models, then the settings as fields and values of the state.
local MODELS = KEYS[MODEL_KEYS + 1]
if ARGV[1] == '' then
  if redis.call('EXISTS', STATE) == 1 then refuse('STALE') end
  if redis.call('SCARD', MODELS) >= tonumber(ARGV[6]) then return 'too many' end
else
  require_settings(ARGV[1], ARGV[2])
end
if ARGV[5] ~= '1' then
  if has_history() then return 'history' end
  local predicted, expired, revision = count('predicted'), count('expired'), count('revision')
  delete_model()
  redis.call('HSET', STATE, 'incarnation', ARGV[4], 'revision', revision)
  add('predicted', predicted)
  add('expired', expired)
  redis.call('SADD', MODELS, ARGV[3])
end
redis.call('HSET', STATE, unpack(ARGV, 7))
add('revision', 1)
wake()
return 'done'

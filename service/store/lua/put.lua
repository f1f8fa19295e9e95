#!lua
-- Create a model or replace its settings. Own key: the set of models. ARGV: the incarnation and revision
-- that the caller saw ('' if none), the name, a new incarnation, the settings, the window, whether the
-- labels extend the old ones, the most models.
local MODELS = KEYS[MODEL_KEYS + 1]
if ARGV[1] == '' then
  if redis.call('EXISTS', STATE) == 1 then refuse('STALE') end
  if redis.call('SCARD', MODELS) >= tonumber(ARGV[8]) then return 'too many' end
else
  require_settings(ARGV[1], ARGV[2])
end
if ARGV[7] ~= '1' then
  if has_history() then return 'history' end
  local predicted, expired, revision = count('predicted'), count('expired'), count('revision')
  erase()
  redis.call('HSET', STATE, 'incarnation', ARGV[4], 'revision', revision)
  add('predicted', predicted)
  add('expired', expired)
  redis.call('SADD', MODELS, ARGV[3])
end
redis.call('HSET', STATE, 'settings', ARGV[5], 'window', ARGV[6])
add('revision', 1)
wake()
return 'done'

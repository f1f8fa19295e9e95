#!lua
-- ARGV: incarnation, the position and the revision that they reflect, then a name and a content ('' to
-- delete) each. An erasure raises the revision, so nothing that was read before it is written after it.
require_model(ARGV[1])
if tonumber(ARGV[2]) < count('documents_at') or tonumber(ARGV[3]) < count('revision') then return 0 end
redis.call('HSET', STATE, 'documents_at', ARGV[2])
for i = 4, #ARGV, 2 do
  if ARGV[i + 1] == '' then
    redis.call('HDEL', DOCUMENTS, ARGV[i])
  else
    redis.call('HSET', DOCUMENTS, ARGV[i], ARGV[i + 1])
  end
end
return 1

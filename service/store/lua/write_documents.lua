#!lua
-- ARGV: incarnation, the position that they reflect, then a name and a content ('' to delete) each.
require_model(ARGV[1])
if tonumber(ARGV[2]) < count('documents_at') then return 0 end
redis.call('HSET', STATE, 'documents_at', ARGV[2])
for i = 3, #ARGV, 2 do
  if ARGV[i + 1] == '' then
    redis.call('HDEL', DOCUMENTS, ARGV[i])
  else
    redis.call('HSET', DOCUMENTS, ARGV[i], ARGV[i + 1])
  end
end
return 1

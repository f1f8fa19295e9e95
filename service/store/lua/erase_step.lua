#!lua flags=allow-oom
-- A step of an erasure, each of which may be repeated. ARGV: incarnation, token, then one of:
--   'ids', each id                   removes their records, and notes each id with its place in the log
--   'record', id, old, new           replaces a record, and gives 0 if it is no longer the old one
--   'item', list, index, item        replaces an item of 'arrivals' or 'closed'
--   'restart'                        drops the rewritten blocks
--   'blocks', an end and a block each
--   'finish'                         own key: where the count is put
require_lease(ARGV[1], ARGV[2])
local step = ARGV[3]
if step == 'ids' then
  for i = 4, #ARGV do
    local record = redis.call('HGET', IDS, ARGV[i])
    if record then
      local _, label, place = struct.unpack(STAMP, record)
      if place == 0 then
        add(label == OPEN and 'pending' or 'held', -1)
        add('erased', 1)
        redis.call('HINCRBY', ERASURE, 'count', 1)
      end
      redis.call('HDEL', IDS, ARGV[i])
      redis.call('HSET', ERASURE, 'id:' .. ARGV[i], string.format('%d', place))
    end
  end
elseif step == 'record' then
  if redis.call('HGET', IDS, ARGV[4]) ~= ARGV[5] then return 0 end
  redis.call('HSET', IDS, ARGV[4], ARGV[6])
elseif step == 'item' then
  redis.call('LSET', ARGV[4] == 'closed' and CLOSED or ARRIVALS, ARGV[5], ARGV[6])
elseif step == 'restart' then
  redis.call('UNLINK', REWRITTEN)
elseif step == 'blocks' then
  for i = 4, #ARGV, 2 do redis.call('XADD', REWRITTEN, ARGV[i], 'rounds', ARGV[i + 1]) end
else
  redis.call('SET', KEYS[MODEL_KEYS + 1], redis.call('HGET', ERASURE, 'count') or 0, 'EX', 600)
  redis.call('SADD', TASKS, KEYS[MODEL_KEYS + 1])
  redis.call('UNLINK', ERASURE, REWRITTEN)
end
return 1

#!lua flags=allow-oom
-- Forget the ids that have left the feedback window. ARGV: incarnation. Gives 1 if more are due.
require_model(ARGV[1])
local window, budget = count('window'), 2000
while true do
  local oldest = redis.call('LINDEX', ARRIVALS, 0)
  if not oldest then return 0 end
  local arrived = struct.unpack('>d', oldest)
  if arrived + window > now then return 0 end
  if budget <= 0 then return 1 end
  local ids = cmsgpack.unpack(string.sub(oldest, 9))
  for _, id in ipairs(ids) do
    local record = redis.call('HGET', IDS, id)
    if record then
      local since, label = struct.unpack(STAMP, record)
      if since + window <= now then forget(id, label) end
    end
  end
  budget = budget - #ids
  redis.call('LPOP', ARRIVALS)
end

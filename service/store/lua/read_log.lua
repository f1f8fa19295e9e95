#!lua flags=no-writes
-- Read a bounded stretch of the log. ARGV: incarnation, start, stop.
-- Gives the amendments there; then 'blocks' and the stream's entries, or 'tail', the first position and the
-- log's entries.
require_model(ARGV[1])
local start, stop, sealed = tonumber(ARGV[2]), tonumber(ARGV[3]), count('sealed')
local function amendments(last)
  return redis.call('ZRANGEBYSCORE', AMENDED, start, last)
end
if start < sealed then
  local blocks = redis.call('XRANGE', BLOCKS, start + 1, '+', 'COUNT', math.min(8, math.ceil((stop - start) / 256)))
  if #blocks > 0 then return { amendments(string.match(blocks[#blocks][1], '%d+')), 'blocks', blocks } end
  start = sealed
end
local entries, bytes = {}, 0
stop = math.min(stop, count('labelled'), start + 2048)
for from = start, stop - 1, 16 do
  for _, entry in ipairs(redis.call('LRANGE', TAIL, from - sealed, math.min(from + 16, stop) - sealed - 1)) do
    entries[#entries + 1] = entry
    bytes = bytes + #entry
  end
  if bytes > 2 ^ 22 then break end
end
return { amendments(stop), 'tail', start, entries }

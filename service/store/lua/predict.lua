#!lua
-- ARGV: incarnation, revision, the policy's position ('' if it was read after the requests came), then
-- an id and a record each.
-- Gives the published serial, then the index and first record of each id that was already taken.
require_settings(ARGV[1], ARGV[2])
if ARGV[3] ~= '' and tonumber(ARGV[3]) < math.min(count('awaited'), count('learned')) then refuse('STALE') end

local window, opened = count('window'), struct.pack(STAMP, now, OPEN, 0)
local reply, fresh = { count('serial') }, {}
for i = 4, #ARGV, 2 do
  local first = claim(ARGV[i], opened .. ARGV[i + 1], window)
  if first then
    reply[#reply + 1] = (i - 4) / 2
    reply[#reply + 1] = first
  else
    fresh[#fresh + 1] = ARGV[i]
  end
end
note_arrivals(fresh)
add('pending', #fresh)
add_traffic('predicted', #fresh)
settle(0)
return reply

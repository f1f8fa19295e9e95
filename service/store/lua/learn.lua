#!lua
-- ARGV: incarnation, revision, whether a client will wait, then an id (or ''), a fingerprint and a log
-- entry each. Gives what feedback.lua gives.
require_settings(ARGV[1], ARGV[2])
local window = count('window')
local reply, fresh, last = { count('learned') }, {}, 0
for i = 4, #ARGV, 3 do
  local id, fingerprint, round = ARGV[i], ARGV[i + 1], ARGV[i + 2]
  local label = struct.unpack(is_regression() and '>xd' or 'B', round, 2)
  local outcome, detail = 'recorded', 0
  local first = id ~= '' and claim(id, '', window)
  if first then
    local _, known, place, _, rest = unstamp(first)
    if string.sub(rest, 1, FINGERPRINT_BYTES) ~= fingerprint then
      outcome, detail = 'other context', 0
    elseif not known then
      outcome, detail = 'open', 0
    elseif known ~= label then
      outcome, detail = 'other label', spell(known)
    else
      outcome, detail = 'duplicate', place
      last = math.max(last, place)
    end
  else
    detail = append(round)
    last = detail
    if id ~= '' then
      redis.call('HSET', IDS, id, stamp(now, label, detail) .. fingerprint .. struct.pack('>I4', 0))
      fresh[#fresh + 1] = id
    end
  end
  reply[#reply + 1] = outcome
  reply[#reply + 1] = detail
end
note_arrivals(fresh)
settle(ARGV[3] == '1' and last or 0)
return reply

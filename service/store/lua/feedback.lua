#!lua
-- ARGV: incarnation, revision, whether a client will wait, then an id and a label each.
-- Gives the learner's position, then an outcome and a detail each (see records.Outcome).
require_settings(ARGV[1], ARGV[2])
local window, position = count('window'), count('labelled')
local reply, recorded, last = { count('learned') }, 0, 0
for i = 4, #ARGV, 2 do
  local id, label = ARGV[i], tonumber(ARGV[i + 1])
  local outcome, detail = 'unknown', 0
  local record = redis.call('HGET', IDS, id)
  if record then
    local arrived, known, place = struct.unpack(STAMP, record)
    if arrived + window <= now then
      forget(id, known)
    elseif known == OPEN then
      local length, answer = struct.unpack('>I4', record, STAMP_BYTES + FINGERPRINT_BYTES + 1)
      recorded = recorded + 1
      outcome, detail = 'recorded', position + recorded
      redis.call('RPUSH', TAIL, entry(label, string.sub(record, answer + length)))
      local kept = string.sub(record, STAMP_BYTES + 1, answer + length - 1)
      redis.call('HSET', IDS, id, struct.pack(STAMP, arrived, label, detail) .. kept)
      last = detail
    elseif known == label then
      outcome, detail = 'duplicate', place
      last = math.max(last, place)
    else
      outcome, detail = 'other label', known
    end
  end
  reply[#reply + 1] = outcome
  reply[#reply + 1] = detail
end
add('pending', -recorded)
add('served', recorded)
appended(recorded, ARGV[3] == '1' and last or 0)
return reply

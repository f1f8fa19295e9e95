#!lua
-- ARGV: incarnation, revision, whether a client will wait, then an id, a label and whether to replace each.
-- Gives the learner's position, then an outcome and a detail each (see records.Outcome).
require_settings(ARGV[1], ARGV[2])
local window, holding = count('window'), default_label()
local reply, last = { count('learned') }, 0

local function find(id)
  local record = redis.call('HGET', IDS, id)
  local arrived = record and struct.unpack(STAMP, record)
  if not record or arrived + window > now then return record end
  record = close(id, record)
  return arrived + window + correction_window() > now and record
end

local function give(id, record, label, replace)
  local arrived, known, place, defaulted, rest = unstamp(record)
  local outcome = 'recorded'
  if not known then
    tally('pending', -1)
    if holding then  -- events come early and silences late, so all are logged as their windows close
      tally('held', 1)
    else
      place = append(entry(label, string.sub(rest, body_at(rest))))
      rest = string.sub(rest, 1, body_at(rest) - 1)
      tally('served', 1)
    end
  elseif known == label then
    return defaulted and 'same as default' or 'duplicate', place
  elseif not replace then
    return defaulted and 'other than default' or 'other label', spell(known)
  else
    outcome = 'corrected'
    tally('corrected', 1)
    if place > count('first') then amend(place - 1, spell(label)) end
  end
  redis.call('HSET', IDS, id, stamp(arrived, label, place) .. rest)
  last = math.max(last, place)
  return outcome, place
end

for i = 4, #ARGV, 3 do
  local record, outcome, detail = find(ARGV[i]), 'unknown', 0
  if record then outcome, detail = give(ARGV[i], record, tonumber(ARGV[i + 1]), ARGV[i + 2] == '1') end
  if outcome == 'duplicate' then last = math.max(last, detail) end
  reply[#reply + 1] = outcome
  reply[#reply + 1] = detail
end
settle(ARGV[3] == '1' and last or 0)
return reply

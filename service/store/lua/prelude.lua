-- Put in front of every script. The keys are those of keys.ModelKeys; a script's own keys follow them.
local STATE, IDS, ARRIVALS, BLOCKS, TAIL, POLICY, SNAPSHOT, LEASE, DOCUMENTS, TASKS, OUTBOX = unpack(KEYS, 1, 11)
local MODEL_KEYS = 11

-- The start of an id's record, as in records.py: when it arrived, its label, its place in the log.
local STAMP, STAMP_BYTES, OPEN = '>dBd', 17, 255
local FINGERPRINT_BYTES = 8
local BUCKET = 5000

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function refuse(reason)
  error({ err = reason .. ' refused' })
end

local function count(field)
  return tonumber(redis.call('HGET', STATE, field)) or 0
end

local function add(field, amount)
  if amount ~= 0 then redis.call('HINCRBY', STATE, field, amount) end
end

-- A deleted model stays deleted, and a new one of the same name is not touched by its late writes.
local function require_model(incarnation)
  if redis.call('HGET', STATE, 'incarnation') ~= incarnation then refuse('GONE') end
end

local function require_settings(incarnation, revision)
  local current = redis.call('HMGET', STATE, 'incarnation', 'revision')
  if current[1] ~= incarnation or current[2] ~= revision then refuse('STALE') end
end

local function require_lease(incarnation, token)
  require_model(incarnation)
  if redis.call('GET', LEASE) ~= token then refuse('FENCED') end
end

-- Tell the model's learner to look: at once, or when it has let a few more labels gather.
local function wake(unhurried)
  redis.call('PUBLISH', 'multigroup:wake', string.match(STATE, '{(.*)}') .. (unhurried and '' or '!'))
end

-- Count traffic in all, and in this and the previous bucket of time.
local function add_traffic(field, amount)
  if amount == 0 then return end
  add(field, amount)
  local bucket, last = math.floor(now / BUCKET), count(field .. '_bucket')
  if bucket ~= last then
    local before = bucket == last + 1 and count(field .. '_now') or 0
    redis.call('HSET', STATE, field .. '_bucket', bucket, field .. '_before', before, field .. '_now', 0)
  end
  add(field .. '_now', amount)
end

-- As records.encode_entry. A body of format 2 starts with an array, and has one item more than one of format 1.
local function entry(label, body)
  return string.char(math.floor(string.byte(body) / 16) == 9 and 0x96 or 0x95, label) .. body
end

local function forget(id, label)
  redis.call('HDEL', IDS, id)
  if label == OPEN then
    add('pending', -1)
    add('expired', 1)
  end
end

-- Store a record under a new id; or give back the record of an id that is taken and has not expired.
local function claim(id, record, window)
  if redis.call('HSETNX', IDS, id, record) == 1 then return false end
  local first = redis.call('HGET', IDS, id)
  local arrived, label = struct.unpack(STAMP, first)
  if arrived + window > now then return first end
  forget(id, label)
  redis.call('HSET', IDS, id, record)
  return false
end

local function note_arrivals(ids)
  if #ids > 0 then redis.call('RPUSH', ARRIVALS, struct.pack('>d', now) .. cmsgpack.pack(ids)) end
end

-- After appending to the log: count it, and tell the learner. `awaited` is the position that a client
-- waits for; no older policy may answer once that position is published.
local function appended(amount, awaited)
  if amount > 0 and count('learned') == count('labelled') then
    redis.call('HSET', STATE, 'behind_since', now)
  end
  add_traffic('labelled', amount)
  if awaited > count('awaited') then redis.call('HSET', STATE, 'awaited', awaited) end
  if amount > 0 then wake(awaited == 0) end
end

local function has_history()
  return count('labelled') + count('pending') > 0
end

-- The milliseconds until the oldest alert is to be sent, or false if none waits.
local function alert_due_in()
  return redis.call('EXISTS', OUTBOX) == 1 and math.max(count('alert_due') - now, 0)
end

local function erase()
  for _, task in ipairs(redis.call('SMEMBERS', TASKS)) do redis.call('UNLINK', task) end
  redis.call('UNLINK', unpack(KEYS, 1, MODEL_KEYS))
end

-- The first few jobs of a task that are neither finished nor claimed by a live worker.
local function unattended_jobs(task, most)
  local found = {}
  for job = 0, (tonumber(redis.call('HGET', task, 'jobs')) or 0) - 1 do
    if redis.call('HEXISTS', task, 'job:' .. job) == 1
      and (tonumber(redis.call('HGET', task, 'claim:' .. job)) or 0) <= now then
      found[#found + 1] = job
      if #found == most then break end
    end
  end
  return found
end

#!lua flags=allow-oom
-- Take some rounds out of the log and of all that was made from it, at once.
-- ARGV: incarnation, token, the revision and the incidents' serial that the caller saw, and what is left to do;
-- the learner's position, snapshot, structure's id, structure, weights and columns;
-- the monitor ('' if none) and how many incidents of regret and of risk are open;
-- the positions, as one msgpack array; then each alert to remove.
-- Gives 0, and changes nothing, if the settings or the incidents have changed.
require_lease(ARGV[1], ARGV[2])
local serial = tonumber(redis.call('HGET', DOCUMENTS, 'incidents:serial')) or 0
if tonumber(ARGV[3]) ~= count('revision') or tonumber(ARGV[4]) ~= serial then return 0 end

if redis.call('EXISTS', REWRITTEN) == 1 then redis.call('RENAME', REWRITTEN, BLOCKS) end
local positions, first, sealed = cmsgpack.unpack(ARGV[15]), count('first'), count('sealed')
for _, position in ipairs(positions) do
  if position >= sealed then redis.call('LSET', TAIL, position - sealed, string.char(0xc0)) end
  if position >= first then amend(position, 'x') end
end
add('erased', #positions)
redis.call('HINCRBY', ERASURE, 'count', #positions)
redis.call('HSET', ERASURE, 'rest', ARGV[5])

local revision = redis.call('HINCRBY', STATE, 'revision', 1)
redis.call('HSET', SNAPSHOT, 'position', ARGV[6], 'revision', revision, 'learner', ARGV[7])
redis.call('HSET', POLICY, 'revision', revision, 'structure_id', ARGV[8], 'structure', ARGV[9], 'weights', ARGV[10])
redis.call('HSET', STATE, 'learned', ARGV[6], 'learned_revision', revision, 'erased_revision', revision)
add('serial', 1)
redis.call('UNLINK', DOCUMENTS)
redis.call('HSET', DOCUMENTS, 'columns', ARGV[11], 'incidents:serial', serial + 1)
if ARGV[12] ~= '' then redis.call('HSET', DOCUMENTS, 'incidents', ARGV[12]) end
redis.call('HSET', STATE, 'open_regret', ARGV[13], 'open_risk', ARGV[14])
for i = 16, #ARGV do add('alerts_dropped', redis.call('LREM', OUTBOX, 1, ARGV[i])) end
delete_tasks()
return 1

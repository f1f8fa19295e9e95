#!lua flags=allow-oom
-- Replace the oldest rounds of the tail with a block. ARGV: incarnation, token, start, stop, the block.
require_lease(ARGV[1], ARGV[2])
if tonumber(ARGV[3]) ~= count('sealed') then return end
redis.call('XADD', BLOCKS, ARGV[4] .. '-0', 'rounds', ARGV[5])
redis.call('LTRIM', TAIL, ARGV[4] - ARGV[3], -1)
redis.call('HSET', STATE, 'sealed', ARGV[4])

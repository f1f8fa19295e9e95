#!lua flags=allow-oom
-- ARGV: incarnation, token. Raises the mark, and gives it with the state.
-- A replica that has this mark also has the log up to that state. So while the mark stands, all that the
-- learner has learned up to there is in the log.
require_lease(ARGV[1], ARGV[2])
return { redis.call('HINCRBY', STATE, 'mark', 1), read_state() }

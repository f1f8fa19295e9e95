#!lua flags=allow-oom
-- Own key: the task.
redis.call('UNLINK', KEYS[MODEL_KEYS + 1])
redis.call('SREM', TASKS, KEYS[MODEL_KEYS + 1])

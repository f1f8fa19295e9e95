#!lua flags=allow-oom
if redis.call('EXISTS', STATE) == 0 then refuse('GONE') end
delete_model()
wake()

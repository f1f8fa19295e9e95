"""The learners, the regret audit, the Redis store and the processes that run them."""

"""The running service: the gateway behind the API, the learner process and the worker pool."""

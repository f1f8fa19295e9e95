"""The online learners. They are pure: no clock, no I/O, and all randomness comes from the seed."""

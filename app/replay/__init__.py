"""Running a file through the learner, here or in a service: each row is predicted, then its label shown."""

"""Gradient-boosted trees over bins: the slow, broad part of the default learner's forecast."""

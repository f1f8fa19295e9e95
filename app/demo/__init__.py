"""Simulated traffic for `multigroup demo`."""

"""Predicting a number: the learners' parts for squared error, and the intervals around their forecasts."""

"""Hypotheses, and the classes H of them. To add one, write its file and list it in `registry`."""

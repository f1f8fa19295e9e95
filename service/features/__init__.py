"""The feature layer: the one place that decides what a context's values are."""

"""What defines a model: its settings, its labels and the rounds of its log."""

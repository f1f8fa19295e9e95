"""The default learner beside its peers, on the same rows, scored by brute force."""

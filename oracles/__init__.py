"""Groups, hypotheses and the optimisation oracles over them: pure functions of arrays."""

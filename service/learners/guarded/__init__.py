"""The default algorithm: an accurate forecast, guarded by a committee of the pairs that the oracle found."""

"""The regret audit: which groups the served actions fail, and how sure that is."""

"""The algorithms of Deng, Hsu and Liu (2024) and their baselines: one minimax player, many (G, H) players."""

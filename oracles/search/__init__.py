"""The (G, H) oracles. To add one, write its file and list it in `registry`."""

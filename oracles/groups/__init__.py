"""Groups, and the classes G of them. To add one, write its file and list it in `registry`."""

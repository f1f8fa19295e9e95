"""The commands of the command line. Each imports what is heavy only once it runs."""

"""What people and programs touch: the HTTP API, the command line, the dashboard and file reading."""

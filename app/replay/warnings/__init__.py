"""What an experienced colleague would question about a file before trusting its figures."""

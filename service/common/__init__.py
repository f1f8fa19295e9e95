"""What every layer of the service shares: its errors, its limits and the packing of stored data."""

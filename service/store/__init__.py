"""Everything that lives in Redis. Each change of state is one Lua script."""

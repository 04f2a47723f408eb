"""What every part shares: errors, text decoding, strict TOML tables, units and the cache."""

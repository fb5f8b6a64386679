"""A family is a function from a Draw to a problem. Each module lists its own in FAMILIES."""

"""Live sources: acquisition, the record, rows as they come, and the ways out for them."""

"""Array files that belong to no one radar."""

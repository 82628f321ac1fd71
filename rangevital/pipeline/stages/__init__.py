"""The stages, one topic a file, each with its tuning beside it."""

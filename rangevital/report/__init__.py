"""Results as people read them: summaries and pictures."""

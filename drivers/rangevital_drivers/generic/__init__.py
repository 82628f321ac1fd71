"""Arrays and tables that belong to no one radar, and the layouts of some public data sets."""

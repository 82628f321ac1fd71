"""What joins the windows: who is who, and how each rate develops."""

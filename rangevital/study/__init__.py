"""Many recordings at once: finding them, running each as a task of its own, and the tables over all."""

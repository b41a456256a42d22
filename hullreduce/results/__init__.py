"""What the jobs return, and how it is saved, loaded and shown."""

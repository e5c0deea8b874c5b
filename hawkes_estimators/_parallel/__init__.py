"""Workers that share a recording, and reports of their progress."""

"""When the next event comes, and on which node."""

"""From features to one node's confidence set and its bounds."""

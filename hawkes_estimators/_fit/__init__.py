"""From features to maximum-likelihood estimates."""

"""From events to the features of each node's intensity, and their integrals."""

"""What stands behind the estimator: its state, tables and warnings."""

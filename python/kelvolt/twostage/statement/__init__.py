"""The pieces from which a user states a problem."""

"""Rows that every schedule of set-points obeys, whichever way the water runs."""

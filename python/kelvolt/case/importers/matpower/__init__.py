"""MATPOWER grids."""

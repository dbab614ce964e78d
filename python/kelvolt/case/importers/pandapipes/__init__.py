"""pandapipes heat networks."""

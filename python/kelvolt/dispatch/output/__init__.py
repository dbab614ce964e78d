"""What a dispatch hands back: the result, its tables and its words."""

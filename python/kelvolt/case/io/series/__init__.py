"""Time series as they are exported: stamps, zones, gaps and other steps."""

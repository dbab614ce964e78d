"""The heat network: its layout, hydraulics and temperatures over time."""

PA_PER_BAR = 1e5

"""How each kind of risk enters the master problem."""

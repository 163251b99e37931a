"""Pump scheduling on an EPANET network. EPANET is the truth, and planners get a fitted twin."""

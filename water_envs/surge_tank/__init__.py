"""The surge tank of Reyes-Lúa, Backi and Skogestad (2018)."""

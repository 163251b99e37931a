"""The IWA Benchmark Simulation Model no. 1 (Alex et al., 2008)."""

"""The speed benchmark, which scripts/benchmark.py runs."""

"""The speed benchmark, which tools/benchmark.py runs."""

"""The `water-bench` command line: one module a command."""

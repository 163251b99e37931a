"""Every policy on the same episodes: running them, ranking them, and reporting that."""

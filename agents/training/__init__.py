"""Training runs: recipes, learners, checkpoints and logs."""

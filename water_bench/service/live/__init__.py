"""Running a policy on a plant's readings."""

"""What every plant shares: its description, its simulation and the Gymnasium interface."""

"""What a policy keeps and what it takes from outside, for saving it and for tracing its law."""

"""What a policy keeps and what it takes from outside: for saving, C export and batches."""

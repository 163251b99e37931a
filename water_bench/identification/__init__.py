"""What `water-bench identify` runs, reports and draws."""

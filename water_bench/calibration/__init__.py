"""What `water-bench calibrate` reads, reports and draws."""

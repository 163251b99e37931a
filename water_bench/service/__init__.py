"""Taking a policy into service: running it on a plant's readings, and exporting it to C."""

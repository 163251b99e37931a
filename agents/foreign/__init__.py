"""Models from other libraries: scoring them as they were trained, and exporting them."""

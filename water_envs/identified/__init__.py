"""Plants that a file describes: equations that were identified from a log, and a control task."""

"""From series to the windows that episodes play."""

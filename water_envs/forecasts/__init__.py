"""The clock and a day's forecast, for any plant that runs on dated data."""

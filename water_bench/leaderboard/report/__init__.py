"""Reporting boards as tables, charts and a page."""

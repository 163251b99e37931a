"""Exporting a policy as C."""

"""Scoring one policy on episodes."""

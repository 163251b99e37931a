"""Ranking played episodes as rows, with intervals."""

"""Stability, margins and robustness, all with the exact delay."""

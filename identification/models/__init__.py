"""Processes with exact dead time, their typed form, and the model file."""

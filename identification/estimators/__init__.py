"""Estimators: a Record in, a Model out."""

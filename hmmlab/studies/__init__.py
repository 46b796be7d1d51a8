"""Scenarios, and the calls that run them."""

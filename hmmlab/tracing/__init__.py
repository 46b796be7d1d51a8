"""Runs a device's equations once on symbols, and keeps them as a graph."""

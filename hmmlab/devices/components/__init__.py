"""Devices that are no generators."""

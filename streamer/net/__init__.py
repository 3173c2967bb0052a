"""Addresses and sockets that sources, outputs and event targets have in common."""

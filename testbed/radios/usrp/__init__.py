"""Ettus USRPs, through UHD."""

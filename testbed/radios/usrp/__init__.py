"""This back end drives Ettus USRPs, through UHD."""

"""This package reads and checks the TOML file that describes a rig, and a sweep's options."""

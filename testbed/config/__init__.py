"""The TOML file that describes a rig."""

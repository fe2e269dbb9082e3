"""What each command does, for scripts as well."""

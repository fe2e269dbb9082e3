"""This package has one function for each command, which scripts may call as well."""

"""This package holds the insides of `auto` and `auto-pooled`. docs/auto.md explains the method."""

"""The `cohda` command."""

"""The `zerovar` command."""

"""The five chapters as printed, changed only where the text cannot work."""

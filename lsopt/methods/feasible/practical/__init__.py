"""The five chapters, changed to work on large models in any units. This is the default variant."""

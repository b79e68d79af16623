"""The additive model: an effect for each column and for a few pairs, partly shared by all arms."""

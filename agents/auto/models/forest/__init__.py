"""The forest: randomised trees, for sharp thresholds and for rules in several columns."""

"""Propensities: the probability that each logged arm had. Replay and `evaluate` share it. It loads scikit-learn."""

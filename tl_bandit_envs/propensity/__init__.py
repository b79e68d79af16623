"""How a log's arms were assigned, and with what chances. Replay and `evaluate` share it. It loads scikit-learn."""

"""The experiments of Cai, Cai and Li as study files, and the claims that they support."""

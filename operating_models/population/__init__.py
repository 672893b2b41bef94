"""The age-structured model: its description, its kernel and its reference points."""

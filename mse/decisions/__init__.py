"""Answers for a Task Team: tuning, searching, the CCAMLR limit and next season's TAC."""

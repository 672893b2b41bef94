"""Surplus production assessments: our own implementations of JABBA and CMSY+."""

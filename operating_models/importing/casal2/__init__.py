"""Casal2 fits, rebuilt from their configuration and the text that Casal2 printed."""

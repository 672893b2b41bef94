"""Errors, files, settings, tables, display and progress. There is nothing about fish here."""

"""Cohorts: reading, checking and summarising scans."""

"""The automatic choice: candidates, their estimated risk, and their blend."""

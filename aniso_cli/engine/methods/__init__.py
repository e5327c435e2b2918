"""One module for each command: its defaults, and how it joins steering and smoothing.

Each has `plan(survey, settings) -> Plan`, which fixes every parameter from the survey, and the
function that the plan runs on a frame.
"""

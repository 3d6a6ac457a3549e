"""Formats 1 and 2, of versions up to 0.1, to format 3. Nothing outside this folder knows them.

Theirs is a ZIP of `result.json` and .npy arrays. Fields were added over time, and unknown ones are
ignored.
"""

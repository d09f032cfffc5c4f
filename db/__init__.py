"""What is stored, and the operations on it, with no Prefect. Each folder is one subject.

An operation takes a session, so its caller decides what one transaction holds.
"""

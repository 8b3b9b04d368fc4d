"""What is tried first, and what after a failure.

table.py          the recovery table, and `next_attempt`, which reads it
facts.py          what the table's conditions may ask
restatements.py   the other formulations that it may call for
manual.py         prints the table
"""

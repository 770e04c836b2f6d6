"""`python -m hapscan`, which the workflow's rules call."""

from hapscan.commands import main

main()

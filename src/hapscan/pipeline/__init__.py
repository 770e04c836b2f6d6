"""The steps that the workflow's rules call, and the record of what is done."""

"""Zip folders and e-mails, whose members are each read as a file.

members  listing the documents of a container, through any containers within it, and fetching one
entries  what one zip folder, .eml or .msg file holds
"""

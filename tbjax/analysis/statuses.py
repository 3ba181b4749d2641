"""The statuses that several results share. They are plain strings, which users compare."""

OK = "ok"
COMPLETE = "complete"  # a search that found all that there is
INCOMPLETE = "incomplete"  # some runs failed, or a search may have missed something
CONTRADICTED = "contradicted"  # a second, independent solve gave other numbers

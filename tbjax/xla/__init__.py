"""All that leans on interfaces which JAX and XLA do not promise to keep."""

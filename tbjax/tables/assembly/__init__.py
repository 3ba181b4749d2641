"""From records to series of consecutive periods."""

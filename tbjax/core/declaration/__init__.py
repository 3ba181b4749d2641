"""What a model holds, and the checks on what is declared or assigned."""

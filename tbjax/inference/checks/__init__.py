"""What every fit is checked for: identifiability, residuals and the priors' part."""

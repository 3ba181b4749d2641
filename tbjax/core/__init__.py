"""What a user declares: models, flows, parameters, schedules, strata and control problems."""

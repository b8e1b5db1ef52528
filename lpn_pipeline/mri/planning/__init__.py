"""Making the plan. Each step decides one thing, from the survey and the earlier decisions."""

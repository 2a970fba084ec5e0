"""All that changes a round or the plan. Other packages reach it through `Experiment`."""

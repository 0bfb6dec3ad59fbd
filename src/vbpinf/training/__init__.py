"""The LightningModule, its gradient estimators, optimisers and schedules."""

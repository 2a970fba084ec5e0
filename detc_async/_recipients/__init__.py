"""The audience of a campaign: a list of people, who each get one pull, once."""

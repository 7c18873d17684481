"""`auto` against a recurrent PPO: the steps that each takes to do well."""

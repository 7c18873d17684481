"""`auto` against a recurrent PPO: the steps and the seconds that each takes to do well."""

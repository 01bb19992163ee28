"""The live app: Mesa's agents, stepped in a Solara page beside λ and c*."""

"""Controllers, KPIs and economic dispatch."""

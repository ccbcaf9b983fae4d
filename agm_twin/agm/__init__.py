"""The aggregate model: derive it, estimate it, forecast with it online."""

"""The network beside closed forms, measurements and other simulators. The tests share the cases."""

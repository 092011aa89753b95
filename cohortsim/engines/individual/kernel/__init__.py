"""The event loop. It is compiled once for all scenarios, and reads each from tables.

Every function takes the `state` of one replicate, as `s`, and allocates nothing.
"""

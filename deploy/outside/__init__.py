"""Agents that another program plays.

A proxy takes the agent's place in the cluster. The program dials the proxy as if that were its servers, its neighbours
and the control unit. The proxy passes every message on unchanged, counts those of the program, and reports to the
observer what they show of the program's shares. So the program speaks nothing but the algorithm's own messages.
"""

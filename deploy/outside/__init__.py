"""Lets another program play an agent.

A proxy takes the agent's place in the cluster. The program connects to the proxy as if the proxy were its servers, its
neighbours and the control unit. The proxy forwards every message unchanged, counts the program's messages, and reports
to the observer the shares that they imply. So the program needs only the algorithm's own messages.
"""
